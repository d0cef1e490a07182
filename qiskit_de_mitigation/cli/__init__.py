"""The ``qiskit-de-mitigation`` command. Private."""
