"""Real firmware and the real daemon, run together on simulated homes and a simulated clock."""
