"""What only a board needs: settings, Wi-Fi, the watchdog and pins. Each loads only if used."""
