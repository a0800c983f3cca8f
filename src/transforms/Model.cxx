#include "brainwarp/transforms/Model.h"

#include "brainwarp/transforms/SeparableBasis.h"
#include "itkBasisTransform.h"
#include <itkBSplineTransform.h>
#include <itkCompositeTransform.h>
#include <itkDisplacementFieldTransform.h>

namespace itk::brainwarp
{
namespace
{
/** Serves any transform, through its per-point interface. */
class PointRenderer : public Renderer
{
public:
  explicit PointRenderer(Model::Pointer model)
    : m_Model(std::move(model))
  {}

  void Render(const double * /*parameters*/, const Domain & domain, Field & displacement) override
  {
    domain.ForEachRow([&](const Row & row) {
      for (int i = 0; i < row.n; ++i)
      {
        const Vector3 point = displacement.grid.Point(row.x + i, row.y, row.z);
        displacement.Set(row.offset + i, m_Model->Map(point) - point);
      }
    });
  }

  void PullBack(Field & force, const Domain & domain, double * gradient) override
  {
    const auto addRow = [&](const Row & row, double * sums) {
      for (int i = 0; i < row.n; ++i)
      {
        const Vector3 push = force.Get(row.offset + i);
        if (!push.is_zero())
        {
          m_Model->PullBack(force.grid.Point(row.x + i, row.y, row.z), push, sums);
        }
      }
    };
    const std::vector<double> total = domain.Accumulate(m_Model->GetTransform().GetNumberOfParameters(), addRow);
    std::transform(total.begin(), total.end(), gradient, gradient, std::plus<>());
  }

private:
  Model::Pointer m_Model;
};

/** Whether only the last transform of a composite, which acts first, is being optimized. */
template <unsigned int VDimension>
bool OptimizesOnlyLast(const CompositeTransform<double, VDimension> & composite)
{
  const std::size_t count = composite.GetNumberOfTransforms();
  for (std::size_t n = 0; n < count; ++n)
  {
    const bool isLast = n + 1 == count;
    if (composite.GetNthTransformToOptimize(n) != isLast)
    {
      return false;
    }
  }
  return count > 0;
}

/** The Model of a transform of one dimension. */
template <unsigned int VDimension>
class TransformModel : public Model
{
public:
  using TransformType = Transform<double, VDimension, VDimension>;
  using PointType = typename TransformType::InputPointType;
  using CompositeType = CompositeTransform<double, VDimension>;

  explicit TransformModel(const TransformType * transform)
    : m_Transform(transform)
  {}

  const TransformBaseTemplate<double> & GetTransform() const override { return *m_Transform; }

  Vector3 Map(const Vector3 & point) const override
  {
    return ToVector3(m_Transform->TransformPoint(FromVector3<PointType>(point)));
  }

  void PullBack(const Vector3 & point, const Vector3 & force, double * gradient) const override
  {
    thread_local typename TransformType::JacobianType jacobian;
    m_Transform->ComputeJacobianWithRespectToParameters(FromVector3<PointType>(point), jacobian);
    for (unsigned int c = 0; c < VDimension; ++c)
    {
      for (unsigned int parameter = 0; parameter < jacobian.cols(); ++parameter)
      {
        gradient[parameter] += force[c] * jacobian(c, parameter);
      }
    }
  }

  std::optional<AffineMap> AsAffine() const override
  {
    if (!m_Transform->IsLinear())
    {
      return {};
    }
    AffineMap affine;
    affine.offset = this->Map(Vector3(0.0));
    for (unsigned int axis = 0; axis < VDimension; ++axis)
    {
      const Vector3 unit = Identity3().get_column(axis);
      affine.matrix.set_column(axis, this->Map(unit) - affine.offset);
    }
    return affine;
  }

  std::shared_ptr<const Basis> GetBasis() const override
  {
    if (const auto * basisTransform = this->As<BasisTransform<double, VDimension>>())
    {
      return basisTransform->GetBasis();
    }
    if (const auto grid = this->GetFieldGrid())
    {
      return SeparableBasis::OnNodes(*grid, AxisBasis::Linear, Basis::Order::ByFunction);
    }
    constexpr int SplineOrder = 3;
    if (this->As<BSplineTransform<double, VDimension, SplineOrder>>() != nullptr)
    {
      const Grid grid = GridFromParameters(m_Transform->GetFixedParameters().data_block(), VDimension);
      const int fewestControlPoints = *std::min_element(grid.size.begin(), grid.size.begin() + VDimension);
      if (fewestControlPoints <= SplineOrder)
      {
        itkGenericExceptionMacro("The BSplineTransform has no mesh. Set its domain first.");
      }
      return SeparableBasis::OnNodes(grid, AxisBasis::CubicSpline, Basis::Order::ByComponent);
    }
    return nullptr;
  }

  std::optional<Grid> GetFieldGrid() const override
  {
    const auto * transform = this->As<DisplacementFieldTransform<double, VDimension>>();
    if (transform == nullptr)
    {
      return {};
    }
    const auto * field = transform->GetDisplacementField();
    if (field == nullptr || field->GetBufferPointer() == nullptr)
    {
      itkGenericExceptionMacro("The " << transform->GetNameOfClass() << " has no displacement field.");
    }
    return GridOf(*field, field->GetBufferedRegion());
  }

  Parts Split() const override
  {
    const auto * composite = this->As<CompositeType>();
    if (composite == nullptr || !OptimizesOnlyLast(*composite))
    {
      return { this->shared_from_this(), nullptr };
    }

    // The last may be a composite itself. All that is not its inner part goes into one outer transform.
    const Parts last = Model::Of<VDimension>(composite->GetBackTransform())->Split();
    const auto outer = CompositeType::New();
    for (std::size_t n = 0; n + 1 < composite->GetNumberOfTransforms(); ++n)
    {
      outer->AddTransform(composite->GetNthTransform(n));
    }
    if (last.outer)
    {
      const auto & outerOfLast = static_cast<const TransformType &>(last.outer->GetTransform());
      outer->AddTransform(const_cast<TransformType *>(&outerOfLast)); // a Model only reads it
    }
    return { last.inner, outer->IsTransformQueueEmpty() ? nullptr : Model::Of<VDimension>(outer) };
  }

private:
  template <typename TTransform>
  const TTransform * As() const
  {
    return dynamic_cast<const TTransform *>(m_Transform.GetPointer());
  }

  typename TransformType::ConstPointer m_Transform;
};
} // namespace

template <unsigned int VDimension>
Model::Pointer Model::Of(const Transform<double, VDimension, VDimension> * transform)
{
  if (transform == nullptr)
  {
    itkGenericExceptionMacro("The transform is not present.");
  }
  return std::make_shared<TransformModel<VDimension>>(transform);
}

template Model::Pointer Model::Of<2>(const Transform<double, 2, 2> *);
template Model::Pointer Model::Of<3>(const Transform<double, 3, 3> *);

std::unique_ptr<Renderer> Model::MakeRenderer(const Grid & grid) const
{
  if (const auto basis = this->GetBasis())
  {
    return basis->MakeRenderer(grid);
  }
  return std::make_unique<PointRenderer>(this->shared_from_this());
}

bool ModelWatch::HasChanged(const Model::Pointer & model)
{
  const auto & transform = model->GetTransform();
  const auto & fixedParameters = transform.GetFixedParameters();
  std::vector<double> structure(fixedParameters.begin(), fixedParameters.end());
  structure.push_back(static_cast<double>(transform.GetNumberOfParameters()));
  const bool isSameTransform = m_Model && &m_Model->GetTransform() == &transform;
  if (isSameTransform && structure == m_Structure)
  {
    return false;
  }
  m_Model = model;
  m_Structure = std::move(structure);
  return true;
}
} // namespace itk::brainwarp
