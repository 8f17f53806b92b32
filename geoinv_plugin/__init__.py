"""The desktop: plugin class, menu and section viewer."""
