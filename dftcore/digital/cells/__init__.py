"""Standard cells: their functions, Liberty files, and the generic gates used without one."""
