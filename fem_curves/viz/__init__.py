"""Pictures of a result: PyVista scenes and Matplotlib plots."""
