"""The stored formats: their schemas, their migrations, and one way in and out."""
