// Goes before a kernel's source, and makes every operation on a double add to `emulator::flops`.
//
// A sum, a product or a comparison counts 1. A GPU iterates for the others, so they count more.

struct Counted {
    double value;
    Counted() = default;
    Counted(double value) : value(value) {}
    explicit operator float() const { return value; }
    explicit operator int() const { return value; }
};

namespace emulator {
constexpr unsigned DIVISION = 20, SQUARE_ROOT = 20, LOGARITHM = 80;
template <> struct Kind<Counted> : Kind<double> {};
}  // namespace emulator

#define COUNT(Result, sign, cost) \
    inline Result operator sign(Counted a, Counted b) { return emulator::flops += cost, a.value sign b.value; }
COUNT(Counted, +, 1)
COUNT(Counted, -, 1)
COUNT(Counted, *, 1)
COUNT(Counted, /, emulator::DIVISION)
COUNT(bool, <, 1)
COUNT(bool, >, 1)

inline Counted& operator+=(Counted& a, Counted b) { return a = a + b; }
inline Counted operator-(Counted a) { return -a.value; }  // signs are free operand modifiers
inline Counted fabs(Counted a) { return fabs(a.value); }
inline Counted fmin(Counted a, Counted b) { return emulator::flops += 1, fmin(a.value, b.value); }
inline Counted fmax(Counted a, Counted b) { return emulator::flops += 1, fmax(a.value, b.value); }
inline Counted sqrt(Counted a) { return emulator::flops += emulator::SQUARE_ROOT, sqrt(a.value); }
inline Counted log1p(Counted a) { return emulator::flops += emulator::LOGARITHM, log1p(a.value); }
inline Counted log2(Counted a) { return emulator::flops += emulator::LOGARITHM, log2(a.value); }
inline Counted exp2(Counted a) { return emulator::flops += emulator::LOGARITHM, exp2(a.value); }

#define double Counted
