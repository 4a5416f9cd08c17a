"""What a stage, a time function and a signal are. Their kinds are in `_stages` and `_signals`."""
