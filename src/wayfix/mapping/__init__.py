"""From a recorded drive to a site's layers (`wayfix map`), and to a calibration (`wayfix calibrate`)."""
