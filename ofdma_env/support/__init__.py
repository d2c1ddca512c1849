"""What every layer uses: errors, validated settings, and reading and writing files."""
