"""TI mmWave radars: their configurations, and what a DCA1000 records or sends."""
