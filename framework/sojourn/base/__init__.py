"""What every layer needs: errors, limits, progress and notebook display."""
