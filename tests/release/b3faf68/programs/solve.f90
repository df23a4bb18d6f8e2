! Solves a small sparse system in one call.
program solve
  use bsrsolve
  implicit none
  double precision :: a(7) = [4, -1, -2, 4, -1, -2, 4], b(3) = [2, 3, 8], x(3)

  call bsrsolve_solve(bsrsolve_pattern([1, 3, 6, 8], [1, 2, 1, 2, 3, 2, 3]), a, b, x, "rtol=1e-12")
  print '(a,3f6.2)', "x =", x

  if (.not. all(abs(x - [1, 2, 3]) < 1d-9)) error stop "wrong answer"
end program
