#!/usr/bin/env bash
# Makes the namespaces of a one-node cluster, prints the id of their first process, and keeps them until standard input
# ends. The kernel then kills all that runs in them.
#   sandbox.sh NAME ADDRESS_WITH_PREFIX SERVICE_ADDRESS
set -euo pipefail
name=$1 node_address=$2 service_address=$3

# Each hierarchy of cgroup v1 that has a controller, and this process's group in it.
hierarchies() { awk -F: '$2 != "" && $2 !~ /^name=/ { print $2, $3 }' /proc/self/cgroup; }

if (($$ != 1)); then
  # Groups of its own keep the containers under the caller's limits, and apart from any others on this machine.
  groups=()
  trap '((${#groups[@]} == 0)) || for _ in {1..50}; do
    find "${groups[@]}" -depth -type d -delete 2>/dev/null || true
    ls -d "${groups[@]}" 2>/dev/null | grep -q . || break
    sleep 0.1
  done' EXIT
  while read -r controller group; do
    parent=/sys/fs/cgroup/$controller$group
    # Inside a container, the hierarchy is mounted from that group down.
    [[ -d $parent ]] || parent=/sys/fs/cgroup/$controller
    mkdir "$parent/$name"
    groups+=("$parent/$name")
    if [[ $controller == cpuset ]]; then
      for file in cpuset.cpus cpuset.mems; do cat "$parent/$file" >"$parent/$name/$file"; done
    fi
    # By default the whole cluster would get the share of one process, and starve beside those that deploy to it.
    if [[ -e $parent/$name/cpu.shares ]]; then echo 8192 >"$parent/$name/cpu.shares"; fi
  done < <(hierarchies)
  (
    for group in "${groups[@]}"; do echo "$BASHPID" >"$group/cgroup.procs"; done
    exec unshare --net --mount --uts --ipc --cgroup --pid --fork --kill-child bash "$0" "$@"
  )
  exit
fi

# /proc is still the machine's, so this is the id by which others can enter.
read -r outer_pid _ </proc/self/stat
mount --make-rshared /
mount -t proc proc /proc
hostname node

# The kubelet and containerd write to fixed paths under these.
for folder in /run /var/lib /var/log; do mount -t tmpfs tmpfs "$folder"; done
# The kubelet would tune the kernel for the whole machine. It gets copies to write to, and fails on anything else.
for folder in /proc/sys/kernel /proc/sys/vm; do mount --bind -o ro "$folder" "$folder"; done
for setting in /proc/sys/{kernel/{panic,panic_on_oops,keys/root_max{keys,bytes}},vm/{overcommit_memory,panic_on_oom}}; do
  [[ -e $setting ]] || continue
  cat "$setting" >"/run/${setting##*/}"
  mount --bind "/run/${setting##*/}" "$setting"
done

umount --recursive /sys/fs/cgroup
mount -t tmpfs tmpfs /sys/fs/cgroup
while read -r controller _; do
  mkdir "/sys/fs/cgroup/$controller"
  mount -t cgroup -o "$controller" cgroup "/sys/fs/cgroup/$controller"
done < <(hierarchies)

# No interface leads out of this network.
ip link set lo up
ip address add "$service_address/32" dev lo
# A bridge without an address of its own takes one from a port, and pods lose their gateway when that pod ends.
ip link add pods address 02:00:00:00:00:01 type bridge
ip address add "$node_address" dev pods
ip link set pods up

echo "$outer_pid"
# As the first process, bash also reaps the orphans.
cat >/dev/null
