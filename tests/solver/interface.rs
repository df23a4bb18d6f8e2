//! The conveniences of the Rust interface.

use bsrsolve::{Device, Method, Options, Preconditioner};

#[test]
fn the_builder_sets_each_option_and_keeps_the_first_error() {
    let builder =
        Options::builder().method(Method::Cg).preconditioner(Preconditioner::Ilu(Default::default()));
    let built = builder
        .rtol(0.5)
        .atol(0.25)
        .maxiter(7)
        .device(Device::Cuda(vec![1]))
        .threads(3)
        .set("restart", 9)
        .build();
    let mut expected = Options::default();
    for setting in
        "method=cg preconditioner=ilu rtol=0.5 atol=0.25 maxiter=7 device=cuda:1 threads=3 restart=9"
            .split(' ')
    {
        let (name, value) = setting.split_once('=').unwrap();
        expected.set(name, value).unwrap();
    }
    assert_eq!(format!("{:?}", built.unwrap()), format!("{expected:?}"));
    let error = Options::builder().threads(0).set("magic", 1).threads(1).build().unwrap_err();
    assert!(error.to_string().starts_with("threads: is 0"), "{error}");
}
