/* What the compiled kernels need in order to run without Python. `fastifd export` links this with them.
 * FASTIFD_LEVEL is the level of x86-64 that they were compiled for, from 1 to 4. */
#include <stddef.h>
#include <stdint.h>

#pragma GCC visibility push(default)
#include "fastifd.h"
#pragma GCC visibility pop
#include "fastifd_calls.h"

#pragma GCC visibility push(hidden)

kg_operator_kernel fastifd_kernel_kg_operator;
kg_words_kernel fastifd_kernel_kg_words;
kg_fill_kernel fastifd_kernel_kg_fill;
plan_apply_kernel fastifd_kernel_plan_apply;
table_words_kernel fastifd_kernel_table_words;
table_fill_kernel fastifd_kernel_table_fill;
face_values_kernel fastifd_kernel_face_values;

static const struct kernels *loaded_kernels(void) {
    static const struct kernels linked = {
        fastifd_kernel_kg_operator, fastifd_kernel_kg_words,   fastifd_kernel_kg_fill,    fastifd_kernel_plan_apply,
        fastifd_kernel_table_words, fastifd_kernel_table_fill, fastifd_kernel_face_values,
    };
    return &linked;
}

#ifdef __x86_64__
#include <cpuid.h>

static int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

/* The instructions of each level are those that cli/_processors.py allows. */
static int level_of_this_cpu(void) {
    enum { AVX_REGISTERS = 0x06, AVX512_REGISTERS = 0xe0 };
    unsigned basic = 0, extended = 0, saved, a, b, c, d;
    __get_cpuid(1, &a, &b, &basic, &d);
    if (__get_cpuid_max(0, NULL) >= 7)
        __cpuid_count(7, 0, a, extended, c, d);
    if (!has_all(basic, bit_SSE3 | bit_SSSE3 | bit_SSE4_1 | bit_SSE4_2 | bit_POPCNT))
        return 1;
    if (!has_all(basic, bit_OSXSAVE | bit_AVX | bit_FMA) || !has_all(extended, bit_AVX2 | bit_BMI | bit_BMI2))
        return 2;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0)); /* the registers that the system keeps */
    if (!has_all(saved, AVX_REGISTERS))
        return 2;
    unsigned avx512 = bit_AVX512F | bit_AVX512CD | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL;
    return has_all(basic, bit_F16C) && has_all(extended, avx512) && has_all(saved, AVX512_REGISTERS) ? 4 : 3;
}
#else
static int level_of_this_cpu(void) { return 1; }
#endif

static int known_level(void) {
    static __thread int level; /* asking takes microseconds in a virtual machine */
    return level ? level : (level = level_of_this_cpu());
}

int fastifd_init(void) { return known_level() >= FASTIFD_LEVEL ? FASTIFD_OK : FASTIFD_WRONG_CPU; }

static const char *why_init_failed(void) {
#define EXPORT_FOR(cpu) "this CPU lacks instructions that libfastifd uses; run fastifd export with --cpu " cpu
    static const char *const advice[] = {EXPORT_FOR("x86-64"), EXPORT_FOR("x86-64-v2"), EXPORT_FOR("x86-64-v3")};
    return fastifd_init() ? advice[known_level() - 1] : "no failure of this kind has occurred";
}

/* The memory of one array. The kernels count references and read `data` as in Numba's own MemInfo.
 * Each thread lists what it has allocated, as a kernel that runs out of memory frees nothing. */
struct allocation {
    size_t references;
    struct allocation *older, **link; /* `link` is the pointer that points here */
    void *data;
    size_t size;
};

static __thread struct allocation *newest;

struct allocation *NRT_MemInfo_alloc_aligned(size_t size, unsigned alignment) {
    struct allocation *made = size < PTRDIFF_MAX / 2 ? malloc(sizeof *made + size + alignment) : NULL;
    if (!made)
        return NULL;
    char *start = (char *)(made + 1);
    *made = (struct allocation){1, newest, &newest, start + -(uintptr_t)start % alignment, size};
    if (newest)
        newest->link = &made->older;
    return newest = made;
}

void NRT_MemInfo_call_dtor(struct allocation *unused) {
    *unused->link = unused->older;
    if (unused->older)
        unused->older->link = unused->link;
    free(unused);
}

static void after_kernel(void) {
    while (newest)
        NRT_MemInfo_call_dtor(newest);
}

/* Finds the strides of a reshaped array. Numba reshapes only contiguous ones. */
int numba_attempt_nocopy_reshape(intptr_t old_axes, const intptr_t *old_shape, const intptr_t *old_strides,
                                 intptr_t axes, const intptr_t *shape, intptr_t *strides,
                                 intptr_t item_size, int is_fortran) {
    (void)old_axes, (void)old_shape, (void)old_strides;
    for (intptr_t i = 0, stride = item_size; i < axes; i++) {
        intptr_t axis = is_fortran ? i : axes - 1 - i;
        strides[axis] = stride;
        stride *= shape[axis];
    }
    return 1;
}

#pragma GCC visibility pop

#if defined(__GLIBC__) && defined(__x86_64__)
/* The linker would ask for the newest version of these, which an older machine's glibc lacks. */
#define FROM_ANY_GLIBC(name, parameters, arguments)           \
    double first_##name parameters;                           \
    __asm__(".symver first_" #name ", " #name "@GLIBC_2.2.5"); \
    __attribute__((visibility("hidden"))) double name parameters { return first_##name arguments; }

FROM_ANY_GLIBC(exp, (double x), (x))
FROM_ANY_GLIBC(log, (double x), (x))
FROM_ANY_GLIBC(hypot, (double x, double y), (x, y))
#endif
