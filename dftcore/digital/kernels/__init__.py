"""The compiled inner loops. A change to any file here compiles the kernels that import it again."""
