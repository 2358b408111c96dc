! The functions of fastifd.h, for Fortran.
!
!     gfortran $(pkg-config --variable=fortran fastifd) main.f90 $(pkg-config --libs fastifd)
!     gfortran $(fastifd config --fortran) main.f90 $(fastifd config --libs)
!
! The first uses the library that `fastifd export` builds, and the second embeds Python.
! A state is data(cells, components, members), and a table is table(inputs, outputs, modes, offsets).
! Fortran forbids passing one array as both data and out: use the calls that end in _in_place.
module fastifd
   use, intrinsic :: iso_c_binding, only: c_char, c_double, c_double_complex, c_f_pointer, c_int, &
                                          c_int64_t, c_ptr, c_size_t
   implicit none
   private :: c_char, c_f_pointer, c_size_t

   integer(c_int), parameter :: fastifd_ok = 0
   integer(c_int), parameter :: fastifd_null_pointer = 1
   integer(c_int), parameter :: fastifd_bad_size = 2
   integer(c_int), parameter :: fastifd_bad_parameter = 3
   integer(c_int), parameter :: fastifd_not_finite = 4
   integer(c_int), parameter :: fastifd_time_too_long = 5
   integer(c_int), parameter :: fastifd_no_memory = 6
   integer(c_int), parameter :: fastifd_overlap = 7
   integer(c_int), parameter :: fastifd_init_failed = 8
   integer(c_int), parameter :: fastifd_wrong_cpu = 9

   integer(c_int), parameter :: fastifd_concave = -1, fastifd_linear = 0, fastifd_convex = 1, fastifd_mixed = 2

   interface
      integer(c_int) function fastifd_init() bind(c)
         import
      end function

      integer(c_int) function fastifd_kg_operator(cells, length, mass, t, out) &
            bind(c)
         import
         integer(c_int64_t), value :: cells
         real(c_double), value :: length, mass, t
         real(c_double), intent(inout) :: out(*)
      end function

      integer(c_int) function fastifd_kg_forecast(cells, length, mass, t, members, data, out) &
            bind(c)
         import
         integer(c_int64_t), value :: cells, members
         real(c_double), value :: length, mass, t
         real(c_double), intent(in) :: data(*)
         real(c_double), intent(inout) :: out(*)
      end function

      integer(c_int) function fastifd_kg_forecast_in_place(cells, length, mass, t, members, data) &
            bind(c)
         import
         integer(c_int64_t), value :: cells, members
         real(c_double), value :: length, mass, t
         real(c_double), intent(inout) :: data(*)
      end function

      integer(c_int) function fastifd_kg_reconstruct(cells, fine_cells, length, mass, t, members, data, out) &
            bind(c)
         import
         integer(c_int64_t), value :: cells, fine_cells, members
         real(c_double), value :: length, mass, t
         real(c_double), intent(in) :: data(*)
         real(c_double), intent(inout) :: out(*)
      end function

      integer(c_int) function fastifd_kg_plan(cells, fine_cells, length, mass, t, plan) &
            bind(c)
         import
         integer(c_int64_t), value :: cells, fine_cells
         real(c_double), value :: length, mass, t
         type(c_ptr), intent(out) :: plan
      end function

      integer(c_int) function fastifd_table_plan(cells, fine_cells, outputs, inputs, table, plan) &
            bind(c)
         import
         integer(c_int64_t), value :: cells, fine_cells, outputs, inputs
         complex(c_double_complex), intent(in) :: table(*)
         type(c_ptr), intent(out) :: plan
      end function

      integer(c_int) function fastifd_plan_apply(plan, members, data, out) &
            bind(c)
         import
         type(c_ptr), value :: plan
         integer(c_int64_t), value :: members
         real(c_double), intent(in) :: data(*)
         real(c_double), intent(inout) :: out(*)
      end function

      integer(c_int) function fastifd_plan_apply_in_place(plan, members, data) &
            bind(c)
         import
         type(c_ptr), value :: plan
         integer(c_int64_t), value :: members
         real(c_double), intent(inout) :: data(*)
      end function

      subroutine fastifd_plan_free(plan) bind(c)
         import
         type(c_ptr), value :: plan
      end subroutine

      integer(c_int) function fastifd_face_values(cells, rows, flux, averages, left, right) &
            bind(c)
         import
         integer(c_int64_t), value :: cells, rows
         integer(c_int), value :: flux
         real(c_double), intent(in) :: averages(*)
         real(c_double), intent(inout) :: left(*), right(*)
      end function
   end interface

contains

   function fastifd_strerror(status) result(text)
      integer(c_int), intent(in) :: status
      character(len=:), allocatable :: text
      character(kind=c_char), pointer :: letters(:)
      interface
         type(c_ptr) function c_strerror(status) bind(c, name="fastifd_strerror")
            import
            integer(c_int), value :: status
         end function

         integer(c_size_t) function c_strlen(text) bind(c, name="strlen")
            import
            type(c_ptr), value :: text
         end function
      end interface

      call c_f_pointer(c_strerror(status), letters, [c_strlen(c_strerror(status))])
      text = transfer(letters, repeat(" ", size(letters)))
   end function

end module
