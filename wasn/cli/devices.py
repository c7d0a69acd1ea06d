"""`wasn devices`."""

import sys


def devices() -> None:
    """List this machine's sound inputs, and then its outputs. The default ones have a star.

    Example: wasn devices
    """
    from wasn.sound_devices import list_devices, load_portaudio

    portaudio = load_portaudio()
    inputs, outputs = list_devices(portaudio, "input"), list_devices(portaudio, "output")
    if not inputs:
        advice = ", and are you in the group 'audio'" if sys.platform == "linux" else ""
        print(f"No sound input was found. Is a microphone plugged in{advice}?", file=sys.stderr)
    if inputs or outputs:
        print(f"  {'No.':>3}  {'Channels':>8}  {'Rate':>6}  Name")
    for heading, listed in ("", inputs), ("\nOutputs, for 'wasn beamform --device':\n", outputs):
        print(heading if listed else "", end="")
        for device in listed:
            star = "*" if device.default else " "
            print(f"{star} {device.number:>3}  {device.channels:>8}  {device.rate:>6.0f}  {device.label}")
