#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| {
    userfat::fuzzing::parse_mount_options(input);
});
