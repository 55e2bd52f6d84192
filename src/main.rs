fn main() -> std::process::ExitCode {
    userfat::run_program()
}
