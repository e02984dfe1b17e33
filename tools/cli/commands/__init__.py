"""One module a subcommand, each defining `command`.

`--help` imports them all, so a module imports anything heavy inside its function.
"""
