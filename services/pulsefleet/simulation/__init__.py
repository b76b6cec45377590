"""Virtual patients and wristbands. Private."""
