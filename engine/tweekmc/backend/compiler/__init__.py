"""From array code to kernels. `backend.fusion` is the way in. Read the modules in this order:

graph        a kernel as arithmetic on single real numbers
complexes    complex arithmetic in those terms
ufuncs       the functions of NumPy that a kernel has, on such numbers
tracing      arrays of such numbers: array code that is run on them builds the graph
program      the graph of a whole function, with its arguments and its results
for_cuda     writes it as CUDA C, for a GPU
elementary   exp, log, sin, cos and atan2 as polynomials, which a CPU can vectorise
for_llvm     writes it as LLVM's vector instructions, for a CPU
machine      compiles those, and keeps the result in the user's cache

A kernel gives what NumPy gives, or tracing raises a `NotCompilableError` that names what it cannot do. The two may
differ in rounding, in the sign of a zero, and in which part of a complex number is NaN or infinite. Numbers within a
factor of four of overflowing may overflow, and denormal ones count as zero. On a CPU, an angle so large that it is
rounded to half a radian has a sine and a cosine of NaN.
"""
