"""`wasn devices`."""

import sys


def devices() -> None:
    """List this machine's sound inputs. The default one has a star.

    Example: wasn devices
    """
    from wasn.node.devices import list_inputs, load_portaudio

    inputs = list_inputs(load_portaudio())
    if not inputs:
        print(
            "No sound input was found. Is a microphone plugged in, and are you in the group 'audio'?", file=sys.stderr
        )
        return
    print(f"  {'No.':>3}  {'Channels':>8}  {'Rate':>6}  Name")
    for device in inputs:
        star = "*" if device.default else " "
        print(
            f"{star} {device.number:>3}  {device.channels:>8}  {device.rate:>6.0f}  {device.name}  [{device.host_api}]"
        )
