// The types of numbers that all kernels use, and complex arithmetic.

typedef unsigned char byte;
typedef long long whole;
typedef long long stride;  // In elements.

struct Complex {
    float re, im;
    __device__ Complex(float real = 0.0f, float imaginary = 0.0f) : re(real), im(imaginary) {}
};

__device__ inline Complex operator+(Complex a, Complex b) { return Complex(a.re + b.re, a.im + b.im); }
__device__ inline Complex operator-(Complex a, Complex b) { return Complex(a.re - b.re, a.im - b.im); }
__device__ inline Complex operator-(Complex a) { return Complex(-a.re, -a.im); }
__device__ inline Complex operator*(float a, Complex b) { return Complex(a * b.re, a * b.im); }
__device__ inline Complex operator*(Complex a, Complex b) {
    return Complex(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}
__device__ inline Complex times_j(Complex a) { return Complex(-a.im, a.re); }
__device__ inline float modulus(Complex a) { return sqrtf(a.re * a.re + a.im * a.im); }
