#include "regularizers/QuadraticEnergy.h"

#include "brainwarp/core/VectorImage.h"
#include "brainwarp/transforms/SeparableBasis.h"
#include <numeric>

namespace itk::brainwarp
{
namespace
{
using Values = std::vector<double>;

constexpr double NegligibleEntry = 1e-13;   // of a matrix's largest: the rounding of an exact zero
constexpr double NegligibleCosine = 1e-12;  // between two axes: they are perpendicular
constexpr std::size_t ValuesPerTask = 8192; // enough work to be worth handing to a thread

/** A Gram matrix without its zeros. It works in doubles: fourth differences of floats are mostly rounding. */
class SparseMatrix
{
public:
  SparseMatrix() = default;

  explicit SparseMatrix(const vnl_matrix<double> & dense)
    : m_Rows(dense.rows())
  {
    const double negligible = NegligibleEntry * dense.absolute_value_max();
    for (unsigned int row = 0; row < dense.rows(); ++row)
    {
      for (unsigned int column = 0; column < dense.cols(); ++column)
      {
        if (std::abs(dense(row, column)) > negligible)
        {
          m_Rows[row].push_back({ column, dense(row, column) });
        }
      }
    }
  }

  /** Along the axis of a volume whose neighbours are `stride` apart. A line is a run of `stride` values. */
  void Apply(const Values & in, std::size_t stride, Values & out) const
  {
    const std::size_t lines = in.size() / stride;
    const std::size_t linesPerTask = 1 + ValuesPerTask / stride;
    const std::size_t tasks = (lines + linesPerTask - 1) / linesPerTask;
    ParallelFor(tasks, in.size(), [&](std::size_t task) {
      const std::size_t begin = task * linesPerTask;
      const std::size_t end = std::min(begin + linesPerTask, lines);
      std::size_t row = begin % m_Rows.size();
      for (std::size_t line = begin; line < end; ++line)
      {
        const std::size_t startOfAxis = line - row;
        CombineLines(m_Rows[row], &in[startOfAxis * stride], stride, &out[line * stride]);
        row = row + 1 < m_Rows.size() ? row + 1 : 0; // spares a division for each line
      }
    });
  }

private:
  struct Entry
  {
    std::size_t column;
    double value;
  };

  static void CombineLines(const std::vector<Entry> & row, const double * lines, std::size_t length, double * out)
  {
    std::fill_n(out, length, 0.0);
    for (const Entry entry : row)
    {
      const double * line = lines + entry.column * length;
      for (std::size_t i = 0; i < length; ++i)
      {
        out[i] += entry.value * line[i];
      }
    }
  }

  std::vector<std::vector<Entry>> m_Rows;
};

/** A quadratic energy as a function of a separable basis's parameters. The mean of each product is a quadratic form,
 * whose matrix is the Kronecker product of one Gram matrix an axis. */
class ClosedForm
{
public:
  ClosedForm(std::shared_ptr<const SeparableBasis> basis, const QuadraticEnergy & energy)
    : m_Basis(std::move(basis))
  {
    const Grid & frame = m_Basis->GetFrame();
    double volume = 1;
    for (unsigned int axis = 0; axis < frame.dimension; ++axis)
    {
      volume *= m_Basis->Extent().Spacing(axis);
    }
    const double side = std::pow(volume, 1.0 / frame.dimension);
    for (const QuadraticEnergy::Product & product : energy.GetDensity(frame.dimension, side))
    {
      m_Terms.push_back(this->TermOf(product));
    }

    Matrix3 frameAxes = frame.toPhysical.matrix;
    frameAxes.normalize_columns();
    m_ToFrameAxes = frameAxes.transpose() * m_Basis->GetShape().directions;
  }

  /** As Energy::OfParameters. */
  double operator()(const double * parameters, double weight, double * gradient) const
  {
    const std::vector<Values> coefficients = this->AlongFrameAxes(parameters);
    Values applied(m_Basis->GetShape().count);
    Values scratch(applied.size());

    double energy = 0;
    for (const Term & term : m_Terms)
    {
      this->ApplyGrams(term, coefficients[term.rightComponent], applied, scratch);
      const Values & left = coefficients[term.leftComponent];
      const double scale = weight * term.weight;
      energy += scale * std::inner_product(applied.begin(), applied.end(), left.begin(), 0.0);
      if (gradient != nullptr)
      {
        // Doubling the derivative by the left factor accounts for the mirror image's by its right.
        this->ForEachParameter(term.leftComponent, [&](std::size_t function, std::size_t parameter, double cosine) {
          gradient[parameter] += 2 * scale * cosine * applied[function];
        });
      }
    }
    return energy;
  }

private:
  struct Term
  {
    double weight;
    unsigned int leftComponent;
    unsigned int rightComponent;
    std::array<SparseMatrix, 3> grams;
  };

  Term TermOf(const QuadraticEnergy::Product & product) const
  {
    const Grid & frame = m_Basis->GetFrame();
    const auto & [weight, left, right] = product;
    Term term{ weight, left.component, right.component, {} };
    for (unsigned int axis = 0; axis < frame.dimension; ++axis)
    {
      const AxisBasis & leftFunctions = m_Basis->GetAxes(left.component)[axis];
      const AxisBasis & rightFunctions = m_Basis->GetAxes(right.component)[axis];
      term.grams[axis] = SparseMatrix(leftFunctions.Gram(left.orders[axis], rightFunctions, right.orders[axis]));
      term.weight /= std::pow(frame.Spacing(axis), left.orders[axis] + right.orders[axis]);
    }
    return term;
  }

  /** Calls visit(function, parameter, cosine) for each parameter that displaces along an axis of the frame. */
  template <typename TVisit>
  void ForEachParameter(unsigned int axis, const TVisit & visit) const
  {
    const std::size_t functions = m_Basis->GetShape().count;
    for (unsigned int component = 0; component < m_Basis->GetShape().dimension; ++component)
    {
      const double cosine = m_ToFrameAxes(axis, component);
      if (std::abs(cosine) > NegligibleCosine)
      {
        for (std::size_t function = 0; function < functions; ++function)
        {
          visit(function, m_Basis->ParameterIndex(function, component), cosine);
        }
      }
    }
  }

  /** For each axis of the frame, the coefficients of the displacement along it. */
  std::vector<Values> AlongFrameAxes(const double * parameters) const
  {
    const auto & shape = m_Basis->GetShape();
    std::vector<Values> coefficients(shape.dimension, Values(shape.count));
    for (unsigned int axis = 0; axis < shape.dimension; ++axis)
    {
      this->ForEachParameter(axis, [&](std::size_t function, std::size_t parameter, double cosine) {
        coefficients[axis][function] += cosine * parameters[parameter];
      });
    }
    return coefficients;
  }

  /** result = the Kronecker product of the term's Gram matrices, times the coefficients. */
  void ApplyGrams(const Term & term, const Values & coefficients, Values & result, Values & scratch) const
  {
    std::size_t stride = 1;
    for (unsigned int axis = 0; axis < m_Basis->GetShape().dimension; ++axis)
    {
      term.grams[axis].Apply(axis == 0 ? coefficients : result, stride, scratch);
      result.swap(scratch);
      stride *= m_Basis->GetCounts()[axis];
    }
  }

  std::shared_ptr<const SeparableBasis> m_Basis;
  std::vector<Term> m_Terms;
  Matrix3 m_ToFrameAxes; ///< From the directions of the parameters' components.
};

/** Adds a derivative by physical displacements to a force, which is by displacements in cells. */
void AddToForce(const VectorImage<double> & gradient, const Domain & nodes, Field & force)
{
  const Matrix3 byCells = gradient.grid.toPhysical.matrix.transpose();
  nodes.ForEachRow([&](const Row & row) {
    for (int i = 0; i < row.n; ++i)
    {
      Vector3 physical(0.0);
      std::copy_n(gradient.At(row.x + i, row.y, row.z), gradient.grid.dimension, physical.begin());
      force.Set(row.offset + i, force.Get(row.offset + i) + byCells * physical);
    }
  });
}
} // namespace

Energy::OfParameters QuadraticEnergy::Bind(const Model & transform, const Grid & domain) const
{
  if (auto basis = std::dynamic_pointer_cast<const SeparableBasis>(transform.GetBasis()))
  {
    return ClosedForm(std::move(basis), *this);
  }
  return Energy::Bind(transform, domain);
}

double QuadraticEnergy::OfField(const Field & field, const Domain & cells, double weight, Field * force) const
{
  // A field is a separable basis too, with a linear function at each node.
  const Grid & grid = field.grid;
  const ClosedForm closedForm(SeparableBasis::OnNodes(grid, AxisBasis::Linear, Basis::Order::ByFunction), *this);
  Values parameters(grid.Count() * grid.dimension);
  VectorImage<double>{ grid, parameters.data() }.Write(field);
  if (force == nullptr)
  {
    return closedForm(parameters.data(), weight, nullptr);
  }

  Values gradient(parameters.size());
  const double energy = closedForm(parameters.data(), weight, gradient.data());
  const Domain nodes = cells.Dilated(0, 1);
  AddToForce({ grid, gradient.data() }, nodes, *force);
  return energy;
}
} // namespace itk::brainwarp
