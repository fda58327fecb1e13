"""The stages in order, what they find out about one problem, and the folder that keeps it."""
