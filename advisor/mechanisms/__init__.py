"""The paper's mechanisms and Regret. Pure and exact."""
