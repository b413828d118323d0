"""Netlists of library cells under the user's names, and the edits that DFT makes to them."""
