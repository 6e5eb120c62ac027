"""What motion and waveform sensors share: windows, one model, and one standing command."""
