"""Recognizes a node's device among others of the same name, so that the node never resumes with another microphone.

PortAudio gives a device a number, which changes on a replug, and a name, which repeats: Windows lists a device once
for each host API, and identical microphones have one name. On Linux, sysfs also says which port a card is on.
"""

from pathlib import Path
from typing import NamedTuple

from wasn.errors import WasnError
from wasn.sound_devices import Device

CARDS = Path("/sys/class/sound")


class DeviceIdentity(NamedTuple):
    name: str
    host_api: str
    place: str | None  # where it is plugged in, as far as the system says
    rank: int  # among the devices of this name and host API
    namesakes: int  # how many of those there were, itself included. 0: they can no longer be told apart.

    def after_seeing(self, inputs: list[Device]) -> "DeviceIdentity":
        """Without a place, only the order tells namesakes apart. Once their number changes, that order is unknown."""
        count = len(_namesakes(self.name, self.host_api, inputs))
        if self.place is None and self.namesakes > 1 and count != self.namesakes:
            return self._replace(namesakes=0)
        return self

    def find(self, inputs: list[Device]) -> Device:
        found = _namesakes(self.name, self.host_api, inputs)
        if self.place is not None and (same := [device for device in found if _place(device) == self.place]):
            return same[0]
        if self.place is None and 0 < len(found) == self.namesakes:
            return found[self.rank]
        if len(found) == self.namesakes == 1:  # the only one of its kind may move to another port
            return found[0]
        if not found:
            raise WasnError(f"{self.name!r} is gone, or in use.")
        cure = "Plug it in where it was, or restart the node." if self.place else "Restart the node with its number."
        raise WasnError(f"Another device has the same name, so none is taken for {self.name!r}. {cure}")


def identify(device: Device, inputs: list[Device]) -> DeviceIdentity:
    listed = _namesakes(device.lasting_name, device.host_api, inputs)
    namesakes = max(len(listed), _cards_of_its_model(device))
    return DeviceIdentity(device.lasting_name, device.host_api, _place(device), listed.index(device), namesakes)


def _namesakes(name: str, host_api: str, inputs: list[Device]) -> list[Device]:
    return [device for device in inputs if (device.lasting_name, device.host_api) == (name, host_api)]


def _place(device: Device) -> str | None:
    if device.alsa_address is None:
        return None
    card, number = device.alsa_address
    port = CARDS / f"card{card}" / "device"
    return f"{port.resolve() if port.exists() else card},{number}"


def _cards_of_its_model(device: Device) -> int:
    """Counts them in sysfs, because PortAudio does not list a card that is in use, as by a second node."""
    try:
        models = {path.parts[-3]: path.read_bytes() for path in CARDS.glob("card*/device/modalias")}
    except OSError:  # one is just being unplugged
        return 0
    own = device.alsa_address and models.get(f"card{device.alsa_address[0]}")
    return sum(model == own for model in models.values())
