"""The one style of every figure that plutocell draws."""
