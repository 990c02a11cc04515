"""Small tools that every layer uses: types, messages, argument checks and the memory limit."""
