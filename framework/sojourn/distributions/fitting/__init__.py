"""From lifetimes, right-censored ones included, to a distribution."""
