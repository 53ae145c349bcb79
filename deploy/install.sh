#!/usr/bin/env bash
# Install or upgrade arrayd as a systemd service.
#
#   deploy/install.sh [--root DIR] [PIP_ARGUMENT...]
#
# By default it installs this checkout. Each run makes a new release under /opt/arrayd, and
# switches to it once it has accepted the config in /etc/arrayd and compiled its kernels. The config
# and the store are never changed. With --root, all goes under DIR, and no service is touched.
set -euo pipefail
umask 022

checkout=$(cd "$(dirname "$0")/.." && pwd)
root=
case "${1:-}" in
    -h | --help) sed -n '2,8s/^# \{0,1\}//p' "$0"; exit 0 ;;
    --root) mkdir -p "${2:?--root needs a folder}"; root=$(cd "$2" && pwd); shift 2 ;;
esac
(($#)) || set -- "$checkout"
if [ -z "$root" ] && [ "$(id -u)" != 0 ]; then
    echo "run this as root, or give --root DIR" >&2
    exit 2
fi
opt=$root/opt/arrayd
etc=$root/etc/arrayd

# A virtual environment cannot be moved, so it is built in place and `current` is what moves.
mkdir -p "$opt/releases"
release=$(mktemp -d "$opt/releases/$(date -u +%Y%m%dT%H%M%S)-XXXX")
chmod 755 "$release"
trap 'rm -rf "$release"; echo "failed: the installed release is unchanged" >&2' EXIT
"${PYTHON:-python3}" -m venv "$release"
"$release/bin/python" -m pip install --quiet --disable-pip-version-check "$@"

if [ ! -e "$etc/arrayd.yaml" ]; then
    mkdir -p "$etc"
    for folder in geometry templates; do
        [ -e "$etc/$folder" ] || cp -R "$checkout/configs/$folder" "$etc/"
    done
    sed "s|^state_dir: .*|state_dir: $root/var/lib/arrayd|" "$checkout/configs/arces.yaml" \
        >"$etc/arrayd.yaml"
fi
"$release/bin/arrayd" check "$etc/arrayd.yaml" >/dev/null
# Now, while the old release still works. Otherwise the new daemon would begin by compiling.
"$release/bin/arrayd" compile --install

install -D -m 644 "$checkout/systemd/arrayd.service" "$root/etc/systemd/system/arrayd.service"
install -D -m 644 "$checkout/systemd/arrayd.sysusers" "$root/etc/sysusers.d/arrayd.conf"
mkdir -p "$root/usr/local/bin"
ln -sfn "$opt/current/bin/arrayd" "$root/usr/local/bin/arrayd"

[ ! -L "$opt/current" ] || ln -sfn "$(readlink "$opt/current")" "$opt/previous"
ln -sfn "releases/${release##*/}" "$opt/next"
mv -T "$opt/next" "$opt/current"
trap - EXIT

if [ -z "$root" ]; then
    systemd-sysusers /etc/sysusers.d/arrayd.conf
    systemctl daemon-reload
    systemctl try-restart arrayd
fi
for old in "$opt"/releases/*; do
    [ "$old" -ef "$opt/current" ] || [ "$old" -ef "$opt/previous" ] || rm -rf "$old"
done

echo "installed $("$opt/current/bin/arrayd" --version) in $release"
[ -L "$opt/previous" ] || echo "edit $etc/arrayd.yaml, then: systemctl enable --now arrayd"
