"""The paper's astronomy use case: data, queries and six users."""
