# shellcheck shell=bash
# Sourced by the scripts that need outside programs: `install_missing kamailio`.

# Kamailio is in sbin, which an ordinary user's PATH leaves out.
export PATH=$PATH:/usr/sbin

declare -A package_of=(
    [chromedriver]=chromium-driver [chromium]=chromium [dpkg-shlibdeps]=dpkg-dev [kamailio]=kamailio
    [kill]=procps [man]=man-db [promtool]=prometheus [shellcheck]=shellcheck [sipp]=sip-tester
    [strace]=strace [systemd-analyze]=systemd [tshark]=tshark [xmllint]=libxml2-utils
)
policy=/usr/sbin/policy-rc.d

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Debian starts a daemon on installation unless policy-rc.d forbids it, and the packaged Kamailio
# and Prometheus listen on every address. The subshell puts the machine's own policy back however
# it ends.
install_packages() (
    as_root apt-get update
    if [[ -e $policy || -L $policy ]]; then
        saved=$(as_root mktemp "$policy.XXXXXX")
        as_root mv -f "$policy" "$saved"
        trap 'as_root mv -f "$saved" "$policy"' EXIT
    else
        trap 'as_root rm -f "$policy"' EXIT
    fi
    printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
    as_root chmod 755 "$policy"
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends "$@"
    # The policy does not reach as far as the next boot.
    for daemon in kamailio prometheus; do
        if [[ " $* " == *" $daemon "* && -d /run/systemd/system ]]; then
            as_root systemctl disable "$daemon.service"
        fi
    done
)

# Installs the package of each program named that is not there.
install_missing() {
    local program missing=()
    for program in "$@"; do
        type -P "$program" >/dev/null || missing+=("${package_of[$program]}")
    done
    if ((${#missing[@]} > 0)); then
        install_packages "${missing[@]}"
    fi
}
