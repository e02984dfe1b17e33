"""The machinery behind `deadline.Scheduler`: the policy's process, and the way to it and back."""
