//! What the system says that this process can still have.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// Under cgroup v1, no limit reads as a number near 2⁶³.
const UNLIMITED: u64 = 1 << 60;

/// Bytes that can be touched without swapping or being killed.
pub(super) fn resident() -> Option<usize> {
    // The list of mounts can be long, and a process hardly ever changes its cgroup.
    static CGROUPS: OnceLock<Vec<PathBuf>> = OnceLock::new();
    let root = Path::new("/");
    resident_under(root, CGROUPS.get_or_init(|| cgroups(root)))
}

fn resident_under(root: &Path, cgroups: &[PathBuf]) -> Option<usize> {
    let machine = field(&read(root, "proc/meminfo"), "MemAvailable:").map(|kibibytes| kibibytes * 1024);
    let least = cgroups.iter().filter_map(|folder| left_in(folder)).chain(machine).min()?;
    Some(least.try_into().unwrap_or(usize::MAX))
}

/// Bytes that can be mapped under `RLIMIT_AS` and `RLIMIT_DATA`. Without these limits it reads no file.
pub(super) fn address_space() -> Option<usize> {
    #[cfg(target_os = "linux")]
    {
        let left = |(resource, column): (_, usize)| {
            let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
            // SAFETY: the call only fills `limit`.
            unsafe { libc::getrlimit(resource, &mut limit) };
            let limit = (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur as usize)?;
            let pages: usize =
                read(Path::new("/"), "proc/self/statm").split(' ').nth(column)?.parse().ok()?;
            // SAFETY: the call has no preconditions.
            Some(limit.saturating_sub(pages * unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize))
        };
        [(libc::RLIMIT_AS, 0), (libc::RLIMIT_DATA, 5)].into_iter().filter_map(left).min()
    }
    #[cfg(not(target_os = "linux"))]
    None
}

/// The folders of the process's memory cgroups and of their ancestors: Slurm limits the job, not the task.
fn cgroups(root: &Path) -> Vec<PathBuf> {
    let memberships = read(root, "proc/self/cgroup");
    let names_memory = |list: &str| list.split(',').any(|name| name == "memory");
    let folders = |mount: &str| {
        let (place, system) = mount.split_once(" - ")?;
        let (kind, options) = (system.split(' ').next()?, system.rsplit(' ').next()?);
        let own = memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            let is_v1 = kind == "cgroup" && names_memory(options) && names_memory(controllers);
            (is_v1 || (kind == "cgroup2" && controllers.is_empty())).then_some(Path::new(path))
        })?;
        // A container mounts only its own part of the tree.
        let mut paths = place.split(' ').skip(3);
        let below = own.strip_prefix(paths.next()?).unwrap_or(Path::new(""));
        let top = root.join(paths.next()?.trim_start_matches('/'));
        Some(below.ancestors().map(move |path| top.join(path)))
    };
    read(root, "proc/self/mountinfo").lines().filter_map(folders).flatten().collect()
}

/// A cgroup's limit, less what it cannot give back. Cached files make way, so they count as free.
fn left_in(cgroup: &Path) -> Option<u64> {
    let versions =
        [("memory.max", ["anon", "shmem"]), ("memory.limit_in_bytes", ["total_rss", "total_shmem"])];
    versions.into_iter().find_map(|(file, uses)| {
        let limit: u64 = read(cgroup, file).trim().parse().ok().filter(|&limit| limit < UNLIMITED)?;
        let counters = read(cgroup, "memory.stat");
        Some(limit.saturating_sub(uses.iter().filter_map(|name| field(&counters, name)).sum()))
    })
}

fn read(folder: &Path, file: &str) -> String {
    std::fs::read_to_string(folder.join(file)).unwrap_or_default()
}

/// The number on the line that starts with the word `name`.
fn field(text: &str, name: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '))?;
    rest.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is free on a machine with 1,024,000 bytes and these files.
    fn free(memberships: &str, mounts: &str, files: &[(&str, &str)]) -> Option<usize> {
        let root = tempfile::tempdir().unwrap();
        let machine = ("proc/meminfo", "MemFree: 1 kB\nMemAvailable:    1000 kB\n");
        let process = [machine, ("proc/self/cgroup", memberships), ("proc/self/mountinfo", mounts)];
        for (path, text) in process.iter().chain(files) {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        resident_under(root.path(), &cgroups(root.path()))
    }

    #[test]
    fn the_tightest_ancestor_counts_under_v2() {
        let mounts = "30 23 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw\n";
        let files = [
            ("cg/job/memory.max", "9000\n"),
            ("cg/job/memory.stat", "anon_thp 7\nanon 5000\nfile 3000\nshmem 1000\n"),
            ("cg/job/step/memory.max", "8000\n"),
            ("cg/job/step/task/memory.max", "max\n"),
            ("cg/other/memory.max", "1\n"),
        ];
        assert_eq!(free("0::/job/step/task\n", mounts, &files), Some(3000));
        assert_eq!(free("0::/\n", mounts, &files), Some(1_024_000));
    }

    #[test]
    fn the_memory_controller_counts_under_v1_and_in_a_container() {
        let memberships = "5:cpu:/other\n4:blkio,memory:/job/step\n0::/\n";
        let mount = |top| {
            format!("1 0 0:1 / /cpu rw - cgroup none rw,cpu\n2 0 0:2 {top} /cg rw - cgroup none rw,memory")
        };
        let files = [
            ("cg/memory.limit_in_bytes", "9223372036854771712\n"),
            ("cg/job/memory.limit_in_bytes", "9000\n"),
            ("cg/job/memory.stat", "rss 1\ntotal_rss 2000\ntotal_rss_huge 5\n"),
            ("cg/step/memory.limit_in_bytes", "500\n"),
            ("cpu/job/memory.limit_in_bytes", "1\n"),
        ];
        assert_eq!(free(memberships, &mount("/"), &files), Some(7000));
        assert_eq!(free(memberships, &mount("/job"), &files), Some(500));
    }
}
