"""The embedded Markov-renewal chain of a process, and the amounts of time and firings that it gives."""
