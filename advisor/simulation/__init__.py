"""The paper's evaluation (section 7): seeded experiments, their tables, claims and plots."""
