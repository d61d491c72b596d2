// The part of CUDA C++ that is the same on fibers (cuda_on_cpu.h) and threads (cuda_on_threads.h).

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)

// Built in, since the maths header would take longer to compile than a kernel does.
#define MATHS(Real, suffix)                                                 \
    inline Real sqrt(Real a) { return __builtin_sqrt##suffix(a); }          \
    inline Real log1p(Real a) { return __builtin_log1p##suffix(a); }        \
    inline Real log2(Real a) { return __builtin_log2##suffix(a); }          \
    inline Real exp2(Real a) { return __builtin_exp2##suffix(a); }          \
    inline Real fabs(Real a) { return __builtin_fabs##suffix(a); }          \
    inline Real fmin(Real a, Real b) { return __builtin_fmin##suffix(a, b); } \
    inline Real fmax(Real a, Real b) { return __builtin_fmax##suffix(a, b); }
MATHS(float, f)
MATHS(double, )

struct Dimension { unsigned x; };

namespace emulator {

constexpr unsigned LANES = 32;

template <typename T>
T shuffle(unsigned mask, T value, unsigned source);
inline unsigned lane();

// A parameter's type as NumPy writes it, such as "f4", after a "*" if it is a pointer.
template <typename T> struct Kind { static constexpr char letter = 'c'; };
template <> struct Kind<float> { static constexpr char letter = 'f'; };
template <> struct Kind<double> { static constexpr char letter = 'f'; };
template <> struct Kind<int> { static constexpr char letter = 'i'; };
template <> struct Kind<bool> { static constexpr char letter = 'b'; };
template <typename T> struct Kind<const T> : Kind<T> {};

template <typename T>
struct Parameter {
    static void describe(char*& text) {
        *text++ = Kind<T>::letter;
        if (sizeof(T) > 9) *text++ = '0' + sizeof(T) / 10;
        *text++ = '0' + sizeof(T) % 10;
        *text++ = ' ';
    }
};

template <typename T>
struct Parameter<T*> {
    static void describe(char*& text) { *text++ = '*', Parameter<T>::describe(text); }
};

template <typename... Parameters>
void describe(void (*)(Parameters...), char* text) {
    (Parameter<Parameters>::describe(text), ...);
}

// As in cuLaunchKernel, `arguments` holds the address of each argument's bytes.
template <typename... Parameters>
void call(void (*kernel)(Parameters...), void** arguments) {
    struct Call {  // braces make the arguments evaluate from left to right
        Call(void (*kernel)(Parameters...), Parameters... values) { kernel(values...); }
    };
    Call{kernel, *static_cast<Parameters*>(*arguments++)...};
}

}  // namespace emulator

template <typename T>
T __shfl_sync(unsigned mask, T value, int lane) { return emulator::shuffle(mask, value, lane); }

template <typename T>
T __shfl_xor_sync(unsigned mask, T value, int bits) {
    return emulator::shuffle(mask, value, emulator::lane() ^ bits);
}

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline int __clz(int bits) { return bits ? __builtin_clz(bits) : 32; }
inline unsigned __float_as_uint(float value) { return __builtin_bit_cast(unsigned, value); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
