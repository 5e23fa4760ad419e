"""`anmf listen`: a DCA1000's live stream through the detector."""
