"""The functions behind the `ofdma` command, one a module."""
