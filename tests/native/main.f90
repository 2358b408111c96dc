! Prints what main.c prints.
program main
   use fastifd
   implicit none
   integer(c_int64_t), parameter :: cells = 7, fine = 21, members = 3
   real(c_double) :: data(cells, 2, members), later(cells, 2, members), again(cells, 2, members)
   real(c_double) :: table(2, 2, 4), field(fine, 2, members)
   real(c_double) :: mapped(fine, 3, members), left(cells*members, 2), right(cells*members, 2)
   complex(c_double_complex) :: own(2, 3, 4, fine/cells)
   integer(c_int), parameter :: fluxes(4) = [fastifd_linear, fastifd_convex, fastifd_concave, fastifd_mixed]
   type(c_ptr) :: plan
   integer :: i

   data = reshape([(sin(1d0 + i*i), i = 0, size(data) - 1)], shape(data))
   call check(fastifd_init())
   call check(fastifd_kg_operator(cells, 5d0, 2d0, 1.5d0, table))
   call check(fastifd_kg_forecast(cells, 5d0, 2d0, 1.5d0, members, data, later))
   call check(fastifd_kg_reconstruct(cells, fine, 5d0, 2d0, 1.5d0, members, data, field))
   call check(fastifd_kg_plan(cells, cells, 5d0, 2d0, 1.5d0, plan))
   call check(fastifd_plan_apply(plan, members, data, again))
   if (maxval(abs(again - later)) > 0) error stop "the plan differs"
   again = data
   call check(fastifd_plan_apply_in_place(plan, members, again))
   if (maxval(abs(again - later)) > 0) error stop "the plan differs in place"
   call fastifd_plan_free(plan)
   again = data
   call check(fastifd_kg_forecast_in_place(cells, 5d0, 2d0, 1.5d0, members, again))
   if (maxval(abs(again - later)) > 0) error stop "the forecast differs in place"
   if (fastifd_kg_operator(-cells, 5d0, 2d0, 1.5d0, table) /= fastifd_bad_size) error stop "no status"
   if (fastifd_strerror(fastifd_no_memory) /= "out of memory") error stop "wrong text"
   print "(es25.17)", table, later, field

   own = reshape([(cmplx(cos(2d0 + (2*i)**2), cos(2d0 + (2*i + 1)**2), c_double), i = 0, size(own) - 1)], shape(own))
   call check(fastifd_table_plan(cells, fine, 3_c_int64_t, 2_c_int64_t, own, plan))
   call check(fastifd_plan_apply(plan, members, data, mapped))
   call fastifd_plan_free(plan)
   print "(es25.17)", mapped
   do i = 1, size(fluxes)
      call check(fastifd_face_values(cells*members, 2_c_int64_t, fluxes(i), data, left, right))
      print "(es25.17)", left, right
   end do

contains

   subroutine check(status)
      integer(c_int), intent(in) :: status
      if (status /= fastifd_ok) error stop fastifd_strerror(status)
   end subroutine

end program
