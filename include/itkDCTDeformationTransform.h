#ifndef itkDCTDeformationTransform_h
#define itkDCTDeformationTransform_h

#include "itkSeriesTransform.h"

namespace itk
{
/** \class DCTDeformationTransformEnums
 * \ingroup BrainWarp
 */
class DCTDeformationTransformEnums
{
public:
  /** What the faces of the box may do. The values are stored in transform files. */
  enum class BoundaryCondition : uint8_t
  {
    Free = 0,    ///< Anything: cosines along every axis.
    Fixed = 1,   ///< Nothing: sines along every axis.
    Sliding = 2, ///< Move within themselves: each component has sines along its own axis, and cosines along the others.
    Bending = 3  ///< Move in and out, with the corners fixed: cosines along its own axis, and sines along the others.
  };
};

/** \class DCTDeformationTransform
 * \brief The lowest frequencies of the discrete cosine and sine transforms.
 *
 * The basis and its boundary conditions are those of Ashburner and Friston (2003), section 3.2.2 and figure 3.2.
 * With t from 0 to 1 across the box, the cosines are 1, sqrt(2) cos(pi t), sqrt(2) cos(2 pi t), ..., and the sines
 * sqrt(2) sin(pi t), sqrt(2) sin(2 pi t), ... By default there are 7 along each axis, and the boundary is free.
 * The last fixed parameter is the boundary condition.
 *
 * Initialize a metric that holds the transform again after changing the box, the number of functions or the boundary
 * condition. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT DCTDeformationTransform : public SeriesTransform<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(DCTDeformationTransform);

  using Self = DCTDeformationTransform;
  using Superclass = SeriesTransform<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(DCTDeformationTransform, SeriesTransform);

  using SizeType = typename Superclass::SizeType;
  using BoundaryConditionEnum = DCTDeformationTransformEnums::BoundaryCondition;

  /** Along each axis. Keeps the functions that stay. */
  void SetNumberOfBasisFunctions(const SizeType & counts) { this->SetCounts(counts); }

  /** A new condition starts from the identity. */
  void SetBoundaryCondition(BoundaryConditionEnum condition)
  {
    std::vector<double> structure = this->GetStructure();
    structure.back() = static_cast<double>(condition);
    this->SetStructure(structure, /*keepMap=*/false);
  }

  BoundaryConditionEnum GetBoundaryCondition() const
  {
    return static_cast<BoundaryConditionEnum>(static_cast<int>(this->GetStructure().back()));
  }

protected:
  DCTDeformationTransform() { this->Start(DefaultCount, { static_cast<double>(BoundaryConditionEnum::Free) }); }
  ~DCTDeformationTransform() override = default;

  std::shared_ptr<const brainwarp::Basis> MakeBasis(const std::vector<double> & structure) const final
  {
    const auto kindOf = [&](unsigned int component, unsigned int axis) {
      return this->KindOf(structure.back(), /*isOwnAxis=*/component == axis);
    };
    return this->MakeSeries(structure, /*own=*/1, kindOf);
  }

private:
  using Kind = brainwarp::AxisBasis::Kind;

  /** Along each axis: about a thousand parameters in 3-D, which follow the overall shape of a brain. */
  static constexpr double DefaultCount = 7;

  /** The series of a component along its own axis or another, under a condition as the fixed parameters hold it. */
  Kind KindOf(double condition, bool isOwnAxis) const
  {
    const auto is = [&](BoundaryConditionEnum known) { return condition == static_cast<double>(known); };
    if (is(BoundaryConditionEnum::Free))
    {
      return Kind::Cosine;
    }
    if (is(BoundaryConditionEnum::Fixed))
    {
      return Kind::Sine;
    }
    if (is(BoundaryConditionEnum::Sliding))
    {
      return isOwnAxis ? Kind::Sine : Kind::Cosine;
    }
    if (is(BoundaryConditionEnum::Bending))
    {
      return isOwnAxis ? Kind::Cosine : Kind::Sine;
    }
    itkExceptionMacro("There is no boundary condition " << condition << '.');
  }
};
} // namespace itk

#endif
