#!/bin/bash
# Installs wasn as system services on Debian or Raspberry Pi OS. A second run changes only what differs.
set -euo pipefail
shopt -s nullglob
umask 022

usage() {
    cat <<'TEXT'
Usage: sudo deploy/install.sh [--fusion] [--dashboard] [--node NAME] [OPTIONS]

With none of the three, it installs or upgrades the program and restarts the services that use it.

  --profile NAME|FILE    the node's first settings: pi-usb (default), pi-i2s, respeaker, or a file of yours
  --token-file FILE      the node's token. Otherwise the fusion on this machine makes one, or you are asked for it
  --source FOLDER|URL    a checkout, or a git URL with an optional #BRANCH or #TAG (default: this checkout)
  --keep-wifi-power-save leave Wi-Fi power saving as it is

Example: sudo deploy/install.sh --node kitchen --token-file kitchen.token
TEXT
}

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

changed() { echo "changed: $1"; } # the playbook looks for this word

# False in a chroot or an image that is being built, where services are only enabled.
is_booted() { [ -d /run/systemd/system ]; }

has_fusion() { [ "$fusion" ] || [ -e /etc/wasn/fusion.toml ]; }

has_dashboard() { [ "$dashboard" ] || systemctl is-enabled --quiet wasn-dashboard 2>/dev/null; }

# put MODE TARGET < CONTENT: replaces the target in one step, and returns 1 if it was already so.
put() {
    # Callers test the result, which turns `set -e` off in here.
    { mkdir -p "$(dirname "$2")" && (umask 077 && cat >"$2.new"); } || fail "cannot write $2."
    if cmp -s "$2.new" "$2" && [ "$(stat -c %a "$2")" = "$1" ]; then
        rm "$2.new"
        return 1
    fi
    { chmod "$1" "$2.new" && sync "$2.new" && mv "$2.new" "$2"; } || fail "cannot write $2."
    changed "$2"
}

install_packages() {
    local package missing=()
    for package; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing ${missing[*]} ..."
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
    changed "packages"
}

read_arguments() {
    while [ $# -gt 0 ]; do
        case $1 in
        --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
        --fusion) fusion=yes ;;
        --dashboard) dashboard=yes ;;
        --keep-wifi-power-save) keep_power_save=yes ;;
        --node | --profile | --token-file | --source)
            [[ ${2:-} && $2 != --* ]] || fail "$1 needs a value." 2
            [[ ! $2 =~ wasn[0-9]+_.{20} ]] || fail "save the token in a file, and give its name to --token-file." 2
            local option=${1#--}
            printf -v "${option//-/_}" %s "$2"
            shift
            ;;
        -h | --help) usage && exit ;;
        *) fail "there is no option '${1:0:24}'. See --help." 2 ;;
        esac
        shift
    done
    local LC_ALL=C # so that A-Z means ASCII, as in a unit's name
    [[ ! $node || $node =~ ^[A-Za-z0-9][A-Za-z0-9._-]*$ ]] ||
        fail "a service's name holds only A-Z, a-z, digits, '.', '_' and '-'." 2
    [[ $node || ! $profile$token_file ]] || fail "--profile and --token-file need --node NAME." 2
    [[ ! $token_file || -r $token_file ]] || fail "cannot read $token_file." 2
}

check_machine() {
    [ "$(id -u)" = 0 ] || fail "run it with sudo."
    command -v dpkg >/dev/null || fail "this is not Debian or Raspberry Pi OS. docs/deployment.md has other ways."
    case $(dpkg --print-architecture) in
    amd64 | arm64) ;;
    *) fail "a 64-bit system is needed, since PyPI has no NumPy for this one. A Pi Zero 2 W, 3, 4 or 5 can run one." ;;
    esac
    install_packages ca-certificates python3-venv libportaudio2 systemd
    /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "Python 3.11 is needed: upgrade to Debian 12 or Raspberry Pi OS Bookworm, or later."
}

fetch_source() {
    if [[ ! -d $source && $source == *:* ]]; then
        local branch=()
        [[ $source != *#* ]] || branch=(--branch "${source##*#}")
        install_packages git
        git clone --quiet --depth 1 "${branch[@]}" -- "${source%#*}" "$scratch/source"
        source=$scratch/source
    fi
    [ -f "$source/systemd/wasn-fusion.service" ] || fail "$source is not a checkout of wasn." 2
    source=$(realpath "$source")
    profile_file=${profile:-pi-usb}
    [ -f "$profile_file" ] || profile_file=$source/nodes/$profile_file.toml
    [ -f "$profile_file" ] || fail "there is no profile '$profile'. Choose pi-usb, pi-i2s, respeaker or a file." 2
}

pip_install() {
    # On the disk, since /tmp may be a part of a small board's memory.
    TMPDIR=$scratch "$release/bin/pip" install --quiet --disable-pip-version-check --no-cache-dir \
        --only-binary :all: --constraint "$source/requirements.lock" "$@" ||
        fail "pip failed, as it says above. What was installed before is untouched."
}

# The dashboard serves two files of uplot-python and never imports it, so that needs no IPython.
install_dashboard_extra() {
    /usr/bin/python3 -I - "$source/pyproject.toml" >"$scratch/extra.txt" <<'PYTHON'
import pathlib, sys, tomllib

extra = tomllib.loads(pathlib.Path(sys.argv[1]).read_text())["project"]["optional-dependencies"]["dashboard"]
print(*(name for name in extra if not name.startswith("uplot-python")), sep="\n")
PYTHON
    pip_install --requirement "$scratch/extra.txt"
    pip_install --no-deps uplot-python
}

# Each release gets its own environment, so that a failed upgrade leaves the running one whole.
install_program() {
    local browser='' extras=''
    if has_fusion; then browser='[browser]'; fi # so that `web` is only a setting, and still works after an upgrade
    if has_dashboard; then extras='[dashboard]'; fi
    release=/opt/wasn/$({
        cd "$source"
        find wasn pyproject.toml requirements.lock -type f ! -name '*.pyc' -exec sha256sum {} + | LC_ALL=C sort
        echo "$browser$extras"
        readlink -f /usr/bin/python3
    } | sha256sum | cut -c 1-12)
    if [ ! -e "$release/complete" ]; then
        echo "Installing wasn into $release ..."
        /usr/bin/python3 -m venv --clear "$release"
        pip_install "$source$browser"
        [ -z "$extras" ] || install_dashboard_extra
        "$release/bin/wasn" --version
        sync --file-system "$release"
        touch "$release/complete"
    fi
    if [ "$(readlink /usr/local/bin/wasn)" != "$release/bin/wasn" ]; then
        ln -sf "$release/bin/wasn" /usr/local/bin/wasn
        changed /usr/local/bin/wasn
        restart 'wasn-*'
    fi
}

# Restarts are noted on disk, so that a run that fails halfway leaves them to the next.
restart() { echo "$1" >>/opt/wasn/restart; }

install_units() {
    local unit
    for unit in "$source"/systemd/*.service; do
        put 644 "/etc/systemd/system/${unit##*/}" <"$unit" && restart 'wasn-*'
    done
    if [ "$fusion" ] && ! id wasn >/dev/null 2>&1; then
        useradd --system --user-group --home-dir /var/lib/wasn --shell /usr/sbin/nologin wasn
        changed "the user wasn"
    fi
    [ -z "$dashboard" ] || units+=(wasn-dashboard)
}

set_up_fusion() {
    install -d -m 700 -o wasn -g wasn /var/lib/wasn
    [ -e /etc/wasn/fusion.toml ] || put 644 /etc/wasn/fusion.toml <"$source/deploy/fusion.toml"
    units+=(wasn-fusion)
}

# It cannot read the fusion's keys, so it needs a token of its own where the topics are guarded even on loopback.
invite_dashboard() {
    local settings=/etc/wasn/dashboard.env address token
    ! grep -qs '^WASN_TOKEN' "$settings" || return 0
    address=$(
        "$release/bin/python" -I - <<'PYTHON'
from pathlib import Path
from wasn.config import load_settings
from wasn.errors import WasnError
from wasn.fusion.settings import FusionSettings
from wasn.wire.endpoints import TOPIC_PORT, Endpoint

try:
    settings = load_settings(FusionSettings, Path("/etc/wasn/fusion.toml"))
    topics = Endpoint.parse(settings.publish, TOPIC_PORT)
except WasnError as error:
    raise SystemExit(f"install.sh: {error}")
if settings.require_keys or (topics.is_wildcard and not settings.insecure):
    print(Endpoint("127.0.0.1", topics.port) if topics.is_wildcard else topics)
PYTHON
    )
    [ "$address" ] || return 0
    token=$("$release/bin/wasn" invite installed-dashboard --subscriber --replace --keys /var/lib/wasn/keys \
        --address "$address" 2>"$scratch/log") || fail "$(cat "$scratch/log")"
    { grep -s '' "$settings" || true; } >"$scratch/settings"
    echo "WASN_TOKEN=$token" >>"$scratch/settings"
    put 600 "$settings" <"$scratch/settings"
    restart wasn-dashboard.service
}

set_up_node() {
    local settings=/etc/wasn/nodes/$node.toml token=/etc/wasn/nodes/$node.token pasted
    if [ "$token_file" ]; then
        cat -- "$token_file" >"$scratch/token"
    elif [ -e "$token" ]; then
        cat "$token" >"$scratch/token"
    elif [ -e /etc/wasn/fusion.toml ]; then
        "$release/bin/wasn" invite "$node" --keys /var/lib/wasn/keys --address 127.0.0.1 \
            >"$scratch/token" 2>"$scratch/log" || fail "$(cat "$scratch/log")"
    elif [ -t 0 ]; then
        read -rsp "Run 'sudo wasn invite $node' on the fusion's machine, and paste the token (it stays hidden): " pasted
        echo
        echo "$pasted" >"$scratch/token"
    else
        fail "$node needs a token. Run 'sudo wasn invite $node' on the fusion's machine, and give --token-file." 2
    fi
    check_token
    put 600 "$token" <"$scratch/token" && restart "wasn-node@$node.service"

    if [ ! -e "$settings" ]; then
        put 644 "$settings" <"$profile_file"
    elif [ "$profile" ] && ! cmp -s "$profile_file" "$settings"; then
        echo "Keeping $settings. Delete it to start again from the profile."
    fi
    units+=("wasn-node@$node")
}

check_token() {
    "$release/bin/python" -I - "$scratch/token" "$node" <<'PYTHON'
import sys
from wasn.errors import WasnError
from wasn.wire.tokens import find_token

try:
    token = find_token(file=sys.argv[1])
except WasnError as error:
    sys.exit(f"install.sh: {error}".replace(f"The content of {sys.argv[1]}", "the token"))
if (token.role, token.name) != ("node", sys.argv[2]):
    sys.exit(f"install.sh: the token is for the {token.role} {token.name}, not for the node {sys.argv[2]}.")
PYTHON
}

# A dozing Wi-Fi chip holds packets back for 300 ms or more.
turn_off_power_saving() {
    local device
    install_packages iw
    put 644 /etc/NetworkManager/conf.d/wasn-wifi.conf <<'TEXT' || true
# Written by wasn's installer. 2 turns power saving off.
[connection]
wifi.powersave = 2
TEXT
    put 644 /etc/udev/rules.d/80-wasn-wifi.rules <<'TEXT' || true
# Written by wasn's installer, for systems without NetworkManager.
ACTION=="add", SUBSYSTEM=="net", ENV{DEVTYPE}=="wlan", RUN+="/sbin/iw dev $name set power_save off"
TEXT
    is_booted || return 0
    for device in /sys/class/net/*/wireless; do
        device=$(basename "${device%/wireless}")
        /sbin/iw dev "$device" set power_save off || echo "Could not turn off power saving on $device." >&2
    done
}

start_services() {
    local unit patterns
    for unit in "${units[@]}"; do
        if ! systemctl is-enabled --quiet "$unit"; then
            systemctl enable --quiet "$unit"
            changed "enabled $unit"
        fi
    done
    if is_booted; then
        if [ -e /opt/wasn/restart ]; then
            mapfile -t patterns < <(sort -u /opt/wasn/restart)
            systemctl daemon-reload
            systemctl try-restart "${patterns[@]}"
        fi
        for unit in "${units[@]}"; do
            systemctl is-active --quiet "$unit" && continue
            systemctl start "$unit" || fail "$unit did not start. See: journalctl -u $unit"
            changed "started $unit"
        done
    fi
    rm -f /opt/wasn/restart
}

remove_old_releases() {
    local old
    for old in /opt/wasn/*/pyvenv.cfg; do
        [ "${old%/*}" = "$release" ] || rm -rf "${old%/*}"
    done
}

fusion='' dashboard='' node='' profile='' token_file='' keep_power_save='' units=()
source=$(dirname "$(realpath "$0")")/..
read_arguments "$@"
check_machine
scratch=$(mktemp -d /var/tmp/wasn.XXXXXX)
trap 'rm -rf "$scratch"' EXIT
fetch_source
install_program
install_units
[ -z "$fusion" ] || set_up_fusion
if has_dashboard && [ -e /etc/wasn/fusion.toml ]; then invite_dashboard; fi
[ -z "$node" ] || set_up_node
[[ $keep_power_save || ! $fusion$node ]] || turn_off_power_saving
start_services
remove_old_releases
echo "wasn is installed.${units[*]:+ Its services: ${units[*]}.}"
