//! Counters, against access patterns whose cost is known.

use crate::harness::*;

#[test]
fn sectors_follow_the_stride() {
    passes(&[], || {
        let gpu = Gpu::new(0, SIMPLE);
        let (from, to) = (gpu.upload(&[1f32; 512]), gpu.unwritten::<f32>(32));
        for (stride, bytes, sectors) in [(0, 4, 1), (1, 128, 4), (2, 128, 8), (16, 128, 32)] {
            reset_counters();
            launch!(gpu.stream, gpu.kernel("gather"), shape(1, 32, 0), &from, &to, &stride).unwrap();
            let names = [
                "global_bytes_read",
                "global_sectors_read",
                "global_bytes_written",
                "global_sectors_written",
            ];
            assert_eq!(names.map(|name| counter("gather", name)), [bytes, sectors, 128, 4]);
            assert_eq!(counter("gather", "f32_add") + counter("gather", "f32_mul"), 32);
        }
    });
}

#[test]
fn bank_conflicts_follow_the_stride() {
    passes(&[], || {
        let gpu = Gpu::new(0, SIMPLE);
        let out = gpu.unwritten::<f64>(32);
        // Each half warp stores 16 doubles and loads 8.
        for (stride, conflicts) in [(1, [0, 0]), (2, [2, 0]), (16, [30, 14]), (17, [0, 0])] {
            reset_counters();
            launch!(gpu.stream, gpu.kernel("banks"), shape(1, 32, 8192), &out, &stride).unwrap();
            assert_eq!(
                ["shared_store_conflicts", "shared_load_conflicts"].map(|name| counter("banks", name)),
                conflicts
            );
        }
    });
}

#[test]
fn totals_are_written_at_exit() {
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/counters.json");
    let _ = std::fs::remove_file(path);
    passes(&[("GPU_SIM_COUNTERS", path)], || {
        let gpu = Gpu::new(0, SIMPLE);
        let (from, to) = (gpu.upload(&[1f32; 64]), gpu.unwritten::<f32>(32));
        for _ in 0..3 {
            launch!(gpu.stream, gpu.kernel("gather"), shape(1, 32, 0), &from, &to, &1).unwrap();
        }
        gpu.download(&to);
    });
    if !is_child() {
        let json = std::fs::read_to_string(path).unwrap();
        let names = [
            "launches",
            "allocations",
            "frees",
            "host_synchronisations",
            "bytes_host_to_device",
            "bytes_device_to_host",
        ];
        assert_eq!(names.map(|name| counter_in(&json, "total", name)), [3, 2, 2, 1, 256, 128]);
    }
}

#[test]
fn serial_depth_and_share_follow_the_launch() {
    passes(&[("GPU_SIM_MULTIPROCESSORS", "2")], || {
        let gpu = Gpu::new(0, SIMPLE);
        let out = gpu.unwritten::<f64>(64 * 64);
        let run = |blocks: u32, length: i32| {
            reset_counters();
            launch!(gpu.stream, gpu.kernel("chains"), shape(blocks, 64, 0), &out, &length).unwrap();
            ["serial_fmas", "flops", "flops_in_full_launches", "serial_cycles", "estimated_nanoseconds"]
                .map(|name| counter("chains", name))
        };
        // Two multiprocessors hold 64 of these blocks.
        let [one, short_of_full, full, longer] = [run(1, 100), run(63, 100), run(64, 100), run(1, 1000)];
        assert_eq!(one[..3], [200, 12_800, 0]);
        assert_eq!(short_of_full[..3], [200, 63 * 12_800, 0]);
        assert_eq!(full[..4], [200, 64 * 12_800, 64 * 12_800, one[3]]);
        assert!(longer[0] == 2000 && longer[3] > 5 * one[3]);
        assert!(one[4] < full[4] && one[4] < longer[4]);
    });
}

#[test]
fn an_estimate_says_what_it_is() {
    let messages = ["kernel chains: 1 blocks, 0.0% of the card", "1 launches", "(from counts, not measured)"];
    prints(&[("GPU_SIM_ESTIMATE", "launches")], &messages, || {
        let gpu = Gpu::new(0, SIMPLE);
        launch!(gpu.stream, gpu.kernel("chains"), shape(1, 64, 0), &gpu.unwritten::<f64>(64), &1).unwrap();
    });
}

#[test]
fn the_reverse_order_exposes_a_race() {
    passes(&[], || {
        let gpu = Gpu::new(0, SIMPLE);
        let out = gpu.unwritten::<u32>(1);
        for (order, winner) in [(c"forward", 2 * 64 + 32), (c"reverse", 0)] {
            set(c"GPU_SIM_ORDER", order);
            launch!(gpu.stream, gpu.kernel("last_writer"), shape(3, 64, 0), &out).unwrap();
            assert_eq!(gpu.download(&out), [winner]);
        }
    });
}
