#include "brainwarp/transforms/AxisBasis.h"

#include <algorithm>
#include <array>
#include <complex>
#include <itkMath.h>
#include <vector>

namespace itk::brainwarp
{
AxisBasis AxisBasis::Linear(int nodes)
{
  const int support = std::min(nodes, 2);
  return { Kind::Linear,
           nodes,
           support,
           0,
           std::max(nodes - 1.0, 0.25),
           std::max(nodes - 1, 1),
           [=](double t, int order, double * values) {
             std::fill_n(values, support, 0.0);
             if (!(t >= -0.5 && t < nodes - 0.5))
             {
               return 0;
             }
             const double inside = std::clamp(t, 0.0, nodes - 1.0);
             const int first = std::min(static_cast<int>(inside), nodes - support);
             if (order == 0)
             {
               values[support - 1] = inside - first;
               values[0] = 1 - (inside - first);
             }
             else if (order == 1 && support == 2 && inside == t)
             {
               values[0] = -1;
               values[1] = 1;
             }
             return first;
           } };
}

AxisBasis AxisBasis::CubicSpline(int controlPoints)
{
  return { Kind::CubicSpline,
           controlPoints,
           4,
           1,
           controlPoints - 2.0,
           controlPoints - 3,
           [=](double t, int order, double * values) {
             constexpr double Rounding = 1e-9;
             if (!(t >= 1 - Rounding && t <= controlPoints - 2 + Rounding))
             {
               std::fill_n(values, 4, 0.0);
               return 0;
             }
             const int knot = std::clamp(static_cast<int>(t), 1, controlPoints - 3);
             const auto outer = [order](double r) { return order == 0 ? r * r * r / 6 : order == 1 ? r * r / 2 : r; };
             const auto inner = [order](double r) {
               return order == 0 ? 2.0 / 3 + r * r * (r / 2 - 1) : order == 1 ? r * (1.5 * r - 2) : 3 * r - 2;
             };
             const double r = t - knot;
             const double mirrored = order == 1 ? -1 : 1;
             values[0] = mirrored * outer(1 - r);
             values[1] = inner(r);
             values[2] = mirrored * inner(1 - r);
             values[3] = outer(r);
             return knot - 1;
           } };
}

vnl_matrix<double> AxisBasis::Sample(double start, double step, int samples) const
{
  vnl_matrix<double> matrix(samples, count, 0.0);
  std::vector<double> values(support);
  for (int i = 0; i < samples; ++i)
  {
    const int first = evaluate(start + i * step, 0, values.data());
    std::copy(values.begin(), values.end(), matrix[i] + first);
  }
  return matrix;
}

AxisBasis AxisBasis::Series(Kind kind, int count)
{
  return { kind, count, count, 0, 1, count + 1, [=](double t, int order, double * values) {
            // Each function is the real part of a power of one phasor, which a derivative multiplies by i times its
            // frequency.
            const double fundamental = kind == Kind::Fourier ? 2 * Math::pi : Math::pi;
            const std::complex<double> turn = std::polar(1.0, fundamental * t);
            std::complex<double> phasor = Math::sqrt2;
            int harmonic = 0;
            for (int m = 0; m < count; ++m)
            {
              if (kind == Kind::Sine || (m > 0 && (kind == Kind::Cosine || m % 2 == 1)))
              {
                phasor *= turn;
                ++harmonic;
              }
              std::complex<double> wave = harmonic == 0 ? 1 : phasor;
              for (int k = 0; k < order; ++k)
              {
                wave *= std::complex<double>(0, fundamental * harmonic);
              }
              values[m] =
                kind == Kind::Sine || (kind == Kind::Fourier && m > 0 && m % 2 == 0) ? wave.imag() : wave.real();
            }
            return 0;
          } };
}

vnl_matrix<double> AxisBasis::Gram(int order, const AxisBasis & other, int otherOrder) const
{
  vnl_matrix<double> gram(count, other.count, 0.0);
  const auto add = [&](double weight, int first, const std::vector<double> & ours, int otherFirst,
                       const std::vector<double> & theirs) {
    for (std::size_t i = 0; i < ours.size(); ++i)
    {
      for (std::size_t j = 0; j < theirs.size(); ++j)
      {
        gram(first + i, otherFirst + j) += weight * ours[i] * theirs[j];
      }
    }
  };
  if (kind == Kind::Linear && order == 2)
  {
    for (int first = 0; first + 2 < count; ++first)
    {
      add(1.0 / (count - 2), first, { 1, -2, 1 }, first, { 1, -2, 1 });
    }
    return gram;
  }

  // The positive half of the eight-point Gauss-Legendre rule.
  constexpr std::array Places{ 0.1834346424956498, 0.5255324099163290, 0.7966664774136267, 0.9602898564975363 };
  constexpr std::array Weights{ 0.3626837833783620, 0.3137066458778873, 0.2223810344533745, 0.1012285362903763 };
  std::vector<double> ours(support);
  std::vector<double> theirs(other.support);
  for (int piece = 0; piece < pieces; ++piece)
  {
    for (int k = 0; k < 8; ++k)
    {
      const double t = begin + (end - begin) / pieces * (piece + 0.5 + (k < 4 ? 0.5 : -0.5) * Places[k % 4]);
      const int first = evaluate(t, order, ours.data());
      const int otherFirst = other.evaluate(t, otherOrder, theirs.data());
      add(Weights[k % 4] / (2 * pieces), first, ours, otherFirst, theirs);
    }
  }
  return gram;
}
} // namespace itk::brainwarp
