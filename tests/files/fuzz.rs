//! Mutates each sample at random: no reader may panic, hang, or ask for memory out of proportion.
//!
//! For a longer run, set `BSRSOLVE_FUZZ_ROUNDS` to the number of mutants of each sample.

use std::io::{Cursor, Read, Seek, Write};

use bsrsolve::Error;
use bsrsolve::io::{read_problem, read_product_plan};

use crate::support::*;

const WORDS: &str = "0|1|2|-1|3|17|4096|4294967295|4294967296|4000000000|1000000000000|18446744073709551615|1e308|nan|\
    inf|1D|.|*|3*|(|)|,|%|!|\n|\r| |<|>|/|\"|'|&#10;|<!--|-->|<![CDATA[|]]>|é|\0|symmetric|skew-symmetric|hermitian|\
    array|vector|complex|pattern|RSE|CZA|PUE|M|P|X|True|<c8|>i2|U3|S0|;|#|j|sep=;|# base 0|# table|1,000";

fn mutate(bytes: &mut Vec<u8>, random: &mut Random) {
    let words: Vec<_> = WORDS.split('|').collect();
    for _ in 0..=random.below(3) {
        let at = random.below(bytes.len() + 1);
        let end = bytes.len().min(at + random.below(24));
        let word = words[random.below(words.len())].bytes();
        match random.below(9) {
            0 if at < end => bytes[at] ^= 1 << random.below(8),
            1 if at < end => bytes[at] = b'0' + random.below(10) as u8,
            8 if at < end => bytes[at] = [0, 1, 2, 5, 14, 127, 128, 255][random.below(8)],
            2 => drop(bytes.drain(at..end)),
            3 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
            4 => drop(bytes.splice(at..at, word)),
            5 if random.below(4) == 0 => bytes.truncate(at),
            _ => {
                // A whole word is replaced, which keeps the file's structure and so reaches deeper.
                let inside = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'.';
                let start = at + bytes[at..].iter().take_while(|byte| !inside(byte)).count();
                let first = start - bytes[..start].iter().rev().take_while(inside).count();
                let last = start + bytes[start..].iter().take_while(inside).count();
                bytes.splice(first..last, word);
            }
        }
    }
}

/// Mutates one array of an archive and packs it again, since the checksum would stop any other change.
fn mutate_member(archive: &[u8], random: &mut Random) -> Vec<u8> {
    let mut old = zip::ZipArchive::new(Cursor::new(archive)).unwrap();
    let (mut new, chosen) = (zip::ZipWriter::new(Cursor::new(Vec::new())), random.below(old.len()));
    for number in 0..old.len() {
        let (mut member, mut bytes) = (old.by_index(number).unwrap(), Vec::new());
        member.read_to_end(&mut bytes).unwrap();
        if number == chosen && random.below(2) == 0 {
            mutate(&mut bytes, random);
        } else if number == chosen {
            let at = 128 + random.below(bytes.len() - 128);
            bytes[at] = [0, 1, 2, 3, 5, 255][random.below(6)];
        }
        let options =
            zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        new.start_file(member.name(), options).unwrap();
        new.write_all(&bytes).unwrap();
    }
    new.finish().unwrap().into_inner()
}

#[test]
fn mutants_are_read_or_refused() {
    let rounds = std::env::var("BSRSOLVE_FUZZ_ROUNDS").map_or(600, |rounds| rounds.parse().unwrap());
    let mut paths: Vec<_> = sample("").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.is_file() && path.extension().is_none_or(|extension| extension != "py"));
    paths.sort();
    let mut samples: Vec<_> = paths.iter().map(|path| std::fs::read(path).unwrap()).collect();
    samples.push("%%MatrixMarket matrix array complex hermitian\n2 2\n1 0\n2 3\n4 0\n".into());
    samples.push("T\n3 1 1 1\nrse 2 2 4 6\n(9I2) (9I2) (9F4.0)\n1 3 5\n1 2 2 1\n1. 2. 3. 10. 20. 30.".into());
    samples
        .push("T\n5 1 1 1 3\nRUA 2 2 1\n(9I2) (9I2) (9F3.0) (9F3.0)\nM 1 1\n1 2 2\n1\n3.\n1 2\n2\n7.".into());
    samples.push(gzip(sample_text("real.mtx").as_bytes()));
    let tables = ["a;b\n1,5;2\n3;-4,0\n", ",0\n0,(1+2j)\n1,3j\n", "(1.,2.) (3.,4.)\n", "1,05\n2,5\n"];
    let triplets = ["1 1 2\n1 2 -1\n2 1 -1\n2 2 3\n", "# base 0\ni,j,re,im\n0,0,1,2\n1,1,3,4\n"];
    samples.extend(tables.into_iter().chain(triplets).map(Vec::from));
    samples.push(tar(&[("m/m.mtx", &sample_bytes("real.mtx")), ("m/m_b.mtx", b"1\n2\n3\n4\n")]));
    let (mut scratch, mut read) = (file(""), 0);
    for (number, original) in samples.iter().enumerate() {
        // The mutants of these test a decompressor of another crate, which is slow in a debug build.
        let is_packed = original.starts_with(b"BZh") || original.starts_with(b"\xfd7z");
        for round in 0..if is_packed { rounds / 10 } else { rounds } {
            let (mut random, mut bytes) = (Random((number as u64) << 32 | round), original.clone());
            if original.starts_with(b"PK") && round % 4 > 0 {
                bytes = mutate_member(original, &mut random);
            } else {
                mutate(&mut bytes, &mut random);
            }
            scratch.rewind().and_then(|()| scratch.write_all(&bytes)).unwrap();
            scratch.as_file().set_len(bytes.len() as u64).unwrap();
            let outcome = std::panic::catch_unwind(|| {
                if original.starts_with(b"#nnzb") {
                    return read_product_plan(scratch.path()).map(drop);
                }
                let problem = read_problem(scratch.path())?;
                for matrix in [problem.a].into_iter().chain(problem.b) {
                    // What was read must be sound enough to use.
                    let (rows, columns) = matrix.shape();
                    if rows.max(columns) < 100 {
                        assert_eq!(complex(matrix).len(), rows * columns);
                    }
                }
                Ok(())
            });
            let fine = matches!(outcome, Ok(Ok(()) | Err(Error::Format { .. })));
            assert!(fine, "sample {number}, round {round}: {outcome:?}\n{}", bytes.escape_ascii());
            read += u64::from(matches!(outcome, Ok(Ok(()))));
        }
    }
    let mutants = rounds * samples.len() as u64;
    assert!((mutants / 20..mutants / 2).contains(&read), "{read} of {mutants} were read");
}
