"""From a file that a user gives to its bytes, its text, and any table in it."""
