"""What every layer uses: errors, settings, storage, progress and Arrow helpers. It knows no tables or margins."""
