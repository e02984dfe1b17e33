"""Many runs at once: comparing policies, sweeping scenario keys, and the statistics of both."""
