"""Any form of counts to bits and weights, and back. Private."""
