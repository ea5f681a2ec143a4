"""Gymnasium's forms: one single environment and one batch, which serve every row of choices."""
