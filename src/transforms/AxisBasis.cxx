#include "brainwarp/transforms/AxisBasis.h"

#include <algorithm>
#include <array>
#include <complex>
#include <itkMath.h>
#include <vector>

namespace itk::brainwarp
{
namespace
{
using Kind = AxisBasis::Kind;

constexpr int CubicSupport = 4;

/** A place this close to the end of a B-spline's mesh is within it. */
constexpr double SplineRounding = 1e-9;

/** A single node has no cell, but means need an interval. This one lies where the node's function is 1. */
constexpr double LoneNodeInterval = 0.25;

/** The positive half of the eight-point Gauss-Legendre rule on [-1, 1], whose weights sum to 2. */
constexpr std::array QuadraturePoints{ 0.1834346424956498, 0.5255324099163290, 0.7966664774136267, 0.9602898564975363 };
constexpr std::array QuadratureWeights{ 0.3626837833783620, 0.3137066458778873, 0.2223810344533745,
                                        0.1012285362903763 };

// The three Evaluate functions are AxisBasis::evaluate for each kind.

/** As in ITK's fields, the end values hold for half a cell beyond the end nodes, and further out all are zero. */
int EvaluateLinear(int nodes, double t, int order, double * values)
{
  const int support = std::min(nodes, 2);
  std::fill_n(values, support, 0.0);
  const bool isCovered = t >= -0.5 && t < nodes - 0.5;
  if (!isCovered)
  {
    return 0;
  }
  const double clamped = std::clamp(t, 0.0, nodes - 1.0);
  const int first = std::min(static_cast<int>(clamped), nodes - support);
  const bool isBetweenNodes = support == 2 && clamped == t;
  if (order == 0)
  {
    const double fraction = clamped - first;
    values[support - 1] = fraction;
    values[0] = 1 - fraction;
  }
  else if (order == 1 && isBetweenNodes)
  {
    values[0] = -1;
    values[1] = 1;
  }
  return first;
}

/** The cubic B-spline, or a derivative, at r from its centre; 0 <= r <= 1. */
double SplineMiddle(double r, int order)
{
  switch (order)
  {
    case 0: return 2.0 / 3 + r * r * (r / 2 - 1);
    case 1: return r * (1.5 * r - 2);
    default: return 3 * r - 2;
  }
}

/** The same at r from the end of its support. */
double SplineTail(double r, int order)
{
  switch (order)
  {
    case 0: return r * r * r / 6;
    case 1: return r * r / 2;
    default: return r;
  }
}

int EvaluateCubicSpline(int controlPoints, double t, int order, double * values)
{
  const bool isCovered = t >= 1 - SplineRounding && t <= controlPoints - 2 + SplineRounding;
  if (!isCovered)
  {
    std::fill_n(values, CubicSupport, 0.0);
    return 0;
  }
  const int knot = std::clamp(static_cast<int>(t), 1, controlPoints - 3);
  const double fraction = t - knot;
  const double mirrorSign = order == 1 ? -1 : 1; // 1 - fraction runs against t
  values[0] = mirrorSign * SplineTail(1 - fraction, order);
  values[1] = SplineMiddle(fraction, order);
  values[2] = mirrorSign * SplineMiddle(1 - fraction, order);
  values[3] = SplineTail(fraction, order);
  return knot - 1;
}

/** Whether a function of a series has a higher frequency than the one before it, or than zero for the first. */
bool StartsHarmonic(Kind kind, int function)
{
  return kind == Kind::Sine || (kind == Kind::Cosine && function > 0) || function % 2 == 1;
}

bool IsSine(Kind kind, int function)
{
  return kind == Kind::Sine || (kind == Kind::Fourier && function > 0 && function % 2 == 0);
}

/** Each function is the real or imaginary part of a power of one phasor, which a derivative multiplies by i times its
 * frequency. So a whole series takes one sine and one cosine. */
int EvaluateSeries(Kind kind, int count, double t, int order, double * values)
{
  const double fundamental = kind == Kind::Fourier ? 2 * Math::pi : Math::pi;
  const std::complex<double> turn = std::polar(1.0, fundamental * t);
  std::complex<double> phasor = Math::sqrt2;
  int harmonic = 0;
  for (int function = 0; function < count; ++function)
  {
    if (StartsHarmonic(kind, function))
    {
      phasor *= turn;
      ++harmonic;
    }
    std::complex<double> wave = harmonic == 0 ? 1 : phasor;
    for (int derivative = 0; derivative < order; ++derivative)
    {
      wave *= std::complex<double>(0, fundamental * harmonic);
    }
    values[function] = IsSine(kind, function) ? wave.imag() : wave.real();
  }
  return 0;
}

/** The values of neighbouring functions, from the one numbered `first`. */
struct Neighbours
{
  int first;
  std::vector<double> values;
};

void AddOuterProduct(double weight, const Neighbours & rows, const Neighbours & columns, vnl_matrix<double> & matrix)
{
  for (std::size_t i = 0; i < rows.values.size(); ++i)
  {
    for (std::size_t j = 0; j < columns.values.size(); ++j)
    {
      matrix(rows.first + i, columns.first + j) += weight * rows.values[i] * columns.values[j];
    }
  }
}
} // namespace

AxisBasis AxisBasis::Linear(int nodes)
{
  AxisBasis basis;
  basis.kind = Kind::Linear;
  basis.count = nodes;
  basis.support = std::min(nodes, 2);
  basis.end = std::max(nodes - 1.0, LoneNodeInterval);
  basis.pieces = std::max(nodes - 1, 1);
  basis.evaluate = [=](double t, int order, double * values) { return EvaluateLinear(nodes, t, order, values); };
  return basis;
}

AxisBasis AxisBasis::CubicSpline(int controlPoints)
{
  AxisBasis basis;
  basis.kind = Kind::CubicSpline;
  basis.count = controlPoints;
  basis.support = CubicSupport;
  basis.begin = 1; // one control point lies beyond each end of the mesh
  basis.end = controlPoints - 2.0;
  basis.pieces = controlPoints - 3;
  basis.evaluate = [=](double t, int order, double * values) {
    return EvaluateCubicSpline(controlPoints, t, order, values);
  };
  return basis;
}

AxisBasis AxisBasis::Series(Kind kind, int count)
{
  AxisBasis basis;
  basis.kind = kind;
  basis.count = count;
  basis.support = count;
  basis.pieces = count + 1;
  basis.evaluate = [=](double t, int order, double * values) { return EvaluateSeries(kind, count, t, order, values); };
  return basis;
}

vnl_matrix<double> AxisBasis::Sample(double start, double step, int samples) const
{
  vnl_matrix<double> matrix(samples, count, 0.0);
  std::vector<double> values(support);
  for (int i = 0; i < samples; ++i)
  {
    const int first = evaluate(start + i * step, /*order=*/0, values.data());
    std::copy(values.begin(), values.end(), matrix[i] + first);
  }
  return matrix;
}

vnl_matrix<double> AxisBasis::Gram(int order, const AxisBasis & other, int otherOrder) const
{
  vnl_matrix<double> gram(count, other.count, 0.0);
  if (kind == Kind::Linear && order == 2)
  {
    const int innerNodes = count - 2;
    for (int first = 0; first < innerNodes; ++first)
    {
      const Neighbours secondDifference{ first, { 1, -2, 1 } };
      AddOuterProduct(1.0 / innerNodes, secondDifference, secondDifference, gram);
    }
    return gram;
  }

  Neighbours rows{ 0, std::vector<double>(support) };
  Neighbours columns{ 0, std::vector<double>(other.support) };
  const double pieceWidth = (end - begin) / pieces;
  for (int piece = 0; piece < pieces; ++piece)
  {
    const double middle = piece + 0.5;
    for (const double toEdge : { 0.5, -0.5 })
    {
      for (std::size_t k = 0; k < QuadraturePoints.size(); ++k)
      {
        const double t = begin + pieceWidth * (middle + toEdge * QuadraturePoints[k]);
        rows.first = evaluate(t, order, rows.values.data());
        columns.first = other.evaluate(t, otherOrder, columns.values.data());
        AddOuterProduct(QuadratureWeights[k] / (2 * pieces), rows, columns, gram);
      }
    }
  }
  return gram;
}
} // namespace itk::brainwarp
